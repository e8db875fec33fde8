import pytest

from ccil_rllib.errors import UserError
from ccil_rllib.settings.declared import AdversarialSettings
from ccil_rllib.settings.recipes import METHODS, RECIPE_VERSION, find_method, resolve_settings


def test_the_paper_recipe_has_the_papers_hyperparameters():
    paper = {
        "hidden_sizes": (100, 100), "batch_size": 2000, "gamma": 0.995, "gae_lambda": 0.97, "max_kl": 0.01,
        "value_lr": 1e-3, "discriminator_lr": 3e-4, "policy_entropy": 0, "discriminator_entropy": 1e-3,
        "lambda_init": 0.01, "lambda_lr": 0.05, "meta_lr": 0.05, "policy_updates": 3, "memory": False,
    }  # fmt: skip
    assert resolve_settings(METHODS["malm"], "paper", {}).model_dump(include=set(paper)) == paper


def test_the_fast_recipe_is_the_same_for_all_adversarial_methods():
    shared = set(AdversarialSettings.model_fields)
    first, *rest = (
        resolve_settings(METHODS[name], "fast", {}).model_dump(include=shared)
        for name in ("gail", "lgail", "ccil", "malm", "cvag")
    )
    assert rest == [first] * 4


def test_a_run_from_a_later_release_is_refused():
    with pytest.raises(UserError, match="Upgrade ccil-rllib"):
        resolve_settings(METHODS["ccil"], "fast", {}, version=RECIPE_VERSION + 1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"max_lk": 1}, "Did you mean 'max_kl'"),
        ({"max_kl": -1}, "max_kl cannot be -1"),
        ({"steps": True}, "steps cannot be True"),
        ({"weight_averaging": 0.5}, "Version 5 of the fast recipe has no setting weight_averaging. Leave it out"),
        ({"exam_share": 0.25}, "no setting exam_share. Set validation_share"),
        ({"cg_steps": 3}, "cg_steps only under the paper recipe"),
        ({"gamma": "nan"}, "gamma cannot be"),
    ],
)
def test_a_wrong_setting_is_named(overrides, message):
    with pytest.raises(UserError, match=message):
        resolve_settings(METHODS["ccil"], "fast", overrides)


def test_names_and_numbers_are_read_as_people_write_them():
    assert resolve_settings(find_method(" IQ_Learn"), "fast", {"steps": "1e6"}).steps == 1_000_000
