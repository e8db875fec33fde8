"""A run's last assessment, with the files that go with it."""

from dataclasses import replace
from typing import Any

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.own_metrics import parse_metrics
from ccil_rllib.policy.player import Agent
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.judged.attempts import costliest
from ccil_rllib.runs.judged.certification import Certification
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.independence import dependence_among
from ccil_rllib.verdict.terms import Terms

Result = tuple[dict[str, Any], dict[str, bytes | None]]


def played_result(agent: Agent, source: EnvSource, terms: Terms, settings: Any, seed: int) -> Result:
    from ccil_rllib.verdict.resemblance_plot import plot_differences  # matplotlib is slow to import

    metrics = parse_metrics(settings.metrics)
    episodes = run_episodes(agent, source, settings.evaluation_episodes, seed, "evaluation", metrics=metrics)
    terms = replace(terms, dependence=dependence_among(episodes.episode_cost_table, source))
    files: dict[str, bytes | None] = {}
    if terms.reference:
        files[run_folder.REFERENCE] = terms.reference.to_bytes()
        files[run_folder.RESEMBLANCE_PLOT] = plot_differences(terms.reference, episodes)
    return assess(episodes, terms), files


def plain_result(algorithm: Any, seed: int) -> Result:
    settings, policy = algorithm.settings, algorithm.trained_policy()
    terms = Terms.of(algorithm.problem, settings.confidence).knowing(costliest(algorithm))
    assessment, files = played_result(policy, algorithm.problem.source, terms, settings, seed)
    return assessment, files | {POLICY_FILE: policy.to_bytes()} | dict.fromkeys(run_folder.CERTIFICATE_FILES)


def certified_result(certification: Certification) -> Result:
    """A certificate of the other form is not lost: it moves, with its policy, to a folder of its own."""
    certificate, other = certification.certificate(), certification.other_form()
    assessment: dict[str, Any] = certificate.assessment | {"test_seconds": certification.test_seconds}
    assert certificate.terms.reference
    files = {
        run_folder.REFERENCE: certificate.terms.reference.to_bytes(),
        run_folder.RESEMBLANCE_PLOT: certificate.plot,
    }
    names = POLICY_FILE, run_folder.FINGERPRINT, *run_folder.CERTIFICATE_FILES
    aside: dict[str, bytes | None] = {
        f"certified-{form}/{name}": None for form in ("sampled", "deterministic") for name in names
    }
    if other:
        form = other.assessment["form"]
        aside |= {f"certified-{form}/{name}": data for name, data in other.files.items()}
        note = f"The {form} policy that was certified before is kept, with its certificate, in certified-{form}/."
        assessment["notes"] = [*assessment["notes"], note]
    return assessment, {**aside, **files, **certificate.files}
