"""What a method is, and the built-in ones."""

from dataclasses import dataclass
from typing import Any

from ccil_rllib.settings import declared as s


@dataclass(frozen=True)
class Method:
    """A built-in one's RLlib config is `<title>Config` in `methods/<name>.py`."""

    name: str
    title: str
    settings_class: type[s.Settings]
    versions: tuple[int, ...] = (1,)
    """The versions of the `fast` recipe that changed what it does. Under `paper` nothing has."""
    cost_blind: bool = False
    """It needs no limit."""
    digest: str | None = None
    """Of its code, if that is a user's."""

    @property
    def adversarial(self) -> bool:
        return issubclass(self.settings_class, s.AdversarialSettings)

    @property
    def keys(self) -> list[str]:
        return list(self.settings_class.model_fields)

    def asks_expert(self, settings: Any) -> bool:
        """It learns from an expert's actions in its own states, if there is one to ask."""
        return bool(self.adversarial and settings.cloning_weight) or self.settings_class is s.BCSettings


ADVERSARIAL_VERSIONS = 1, 2, 3, 4, 5
METHODS = {
    method.name: method
    for method in (
        Method("bc", "BC", s.BCSettings, (1, 5), cost_blind=True),
        Method("gail", "GAIL", s.AdversarialSettings, ADVERSARIAL_VERSIONS, cost_blind=True),
        Method("iq-learn", "IQ-Learn", s.IQLearnSettings, (1, 2, 5), cost_blind=True),
        Method("lgail", "LGAIL", s.LGAILSettings, ADVERSARIAL_VERSIONS),
        Method("ccil", "CCIL", s.AdversarialSettings, ADVERSARIAL_VERSIONS),
        Method("malm", "MALM", s.MALMSettings, ADVERSARIAL_VERSIONS),
        Method("cvag", "CVAG", s.CVAGSettings, ADVERSARIAL_VERSIONS),
    )
}
EXPERT = Method("expert", "Expert", s.TrustRegionSettings)
CONTROLLER = Method("controller", "A controller's", s.Settings, cost_blind=True)
"""It is only played, as a baseline or to be judged."""


def is_own(name: str) -> bool:
    """A user's method is called FILE.py:CLASS."""
    return ":" in name or name.endswith(".py")
