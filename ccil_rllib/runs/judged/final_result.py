"""A run's last assessment, with the files that go with it."""

from typing import Any

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.policy.player import Agent
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.judged.attempts import costliest
from ccil_rllib.runs.judged.certification import Certification
from ccil_rllib.verdict.judge import Judgement, judge_policy
from ccil_rllib.verdict.terms import Terms

Result = tuple[dict[str, Any], dict[str, bytes | None]]


def likeness_files(judgement: Judgement) -> dict[str, bytes | None]:
    """Give what the policy was compared with, and the plot of where it differs."""
    reference = judgement.terms.reference
    stored = reference.to_bytes() if reference else None
    return {run_folder.REFERENCE: stored, run_folder.RESEMBLANCE_PLOT: judgement.plot}


def played_result(agent: Agent, source: EnvSource, terms: Terms, settings: Any, seed: int) -> Result:
    judgement = judge_policy(agent, source, terms, settings.evaluation_episodes, seed)
    return dict(judgement.assessment), likeness_files(judgement)


def plain_result(algorithm: Any, seed: int) -> Result:
    settings, policy = algorithm.settings, algorithm.trained_policy()
    terms = Terms.of(algorithm.problem, settings).knowing(costliest(algorithm))
    assessment, files = played_result(policy, algorithm.problem.source, terms, settings, seed)
    return assessment, files | {POLICY_FILE: policy.to_bytes()} | dict.fromkeys(run_folder.CERTIFICATE_FILES)


def certified_result(certification: Certification) -> Result:
    """A certificate of the other form is not lost: it moves, with its policy, to a folder of its own."""
    certificate = certification.certificate()
    assessment = certificate.assessment | {"test_seconds": certification.test_seconds}
    names = POLICY_FILE, run_folder.FINGERPRINT, *run_folder.CERTIFICATE_FILES
    aside: dict[str, bytes | None] = {
        f"certified-{form}/{name}": None for form in ("sampled", "deterministic") for name in names
    }
    other = certification.attempts.standing(not certificate.policy.deterministic)
    if other:
        form = other.assessment["form"]
        aside |= {f"certified-{form}/{name}": data for name, data in other.files.items()}
        note = f"The {form} policy that was certified before is kept, with its certificate, in certified-{form}/."
        assessment["notes"] = [*certificate.assessment["notes"], note]
    return assessment, aside | likeness_files(certificate.judgement) | certificate.files
