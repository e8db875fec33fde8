"""A user's code imports what it would alone, and its secrets are kept nowhere."""

import os
import pickle
import py_compile
import statistics
import sys
import traceback

import pytest

from ccil_rllib.envs import secrets
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.trial import probe
from tests.envs.simulators import Cart

LATE = "def gain():\n    from . import gains\n    return gains.GAIN"


def folder_with(path, **files):
    for name, text in files.items():
        file = path / f"{name.replace('_in_', '/')}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    return str(path / "main.py")


@pytest.mark.parametrize(
    ("helper", "main", "more"),
    [
        ("config", "from config import GAIN\ndef gain(): return GAIN", {}),
        ("late", "def gain():\n    import late\n    return late.GAIN", {}),
        ("named", "import importlib\nm = importlib.import_module('named')\ndef gain(): return m.GAIN", {}),
        ("deep", "from tools import gain", {"tools": "import deep\ndef gain(): return deep.GAIN"}),
        ("bare_in_gains", "import bare.gains\ndef gain(): return bare.gains.GAIN", {}),
        ("kit_in_gains", "from kit import gain", {"kit_in___init__": LATE}),
        ("statistics", "import statistics\ndef gain(): return statistics.GAIN", {}),
    ],
)  # fmt: skip
def test_each_folder_gets_its_own_helpers_and_takes_them_along(helper, main, more, tmp_path):
    paths = [folder_with(tmp_path / str(n), main=main, **{helper: f"GAIN = {n}"}, **more) for n in range(2)]
    codes = list(map(UserCode.read, paths))
    functions = [code.function("gain") for code in codes]
    assert [gain() for gain in functions * 2] == [0, 1, 0, 1]
    assert codes[1].files[f"{helper.replace('_in_', '/')}.py"] == "GAIN = 1"
    assert __import__("statistics") is statistics


@pytest.mark.parametrize("adding", ["insert(0, place)", "append(place)"])
def test_a_folder_that_the_code_adds_to_the_path_is_its_own_too(adding, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", sys.path.copy())
    main = f"import sys\nplace = __file__.replace('main.py', '../lib')\nsys.path.{adding}\nfrom added import GAIN"
    for gain in range(2):
        folder_with(tmp_path / str(gain), lib_in_added=f"GAIN = {gain}")
        assert gain == UserCode.read(folder_with(tmp_path / str(gain) / "src", main=main)).load().GAIN


@pytest.mark.parametrize("lazy", [False, True])
def test_an_edited_helper_runs_neither_from_bytecode_nor_from_memory(lazy, tmp_path):
    main = "def gain():\n    import tuning\n    return tuning.GAIN" + "\nimport tuning" * (not lazy)
    path = folder_with(tmp_path, main=main, tuning="GAIN = 1")
    helper, old = tmp_path / "tuning.py", UserCode.read(path)
    assert old.function("gain")() == 1
    py_compile.compile(helper)
    then = helper.stat()
    helper.write_text("GAIN = 2")
    os.utime(helper, ns=(then.st_atime_ns, then.st_mtime_ns))
    new = UserCode.read(path)
    assert (new.function("gain")(), old.function("gain")()) == (2, 1)
    assert new.digest("gain") != old.digest("gain")


@pytest.fixture
def no_secrets(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(secrets, "_moved", {})


@pytest.mark.parametrize(
    "arguments",
    [
        {"api_token": "hush"},
        {"apiKey": "hush"},
        {"PGPASSWORD": "hush"},
        {"password": 917364},
        {"maps_key": "hush-0123456789abcdef"},
        {"config": {"db": [{"pass": "hush", "port": 5432}]}},
        {"headers": {"Authorization": "Bearer hush"}},
        {"secrets": {"grid": "hush"}},
        {"weather": "sk-hush0123456789abcdef"},
        {"auth": ["van", "hush"]},
        {"url": "postgresql://van:hush/@hush@db.invalid/x"},
        {"url": "https://hush@git.invalid/x?page=2&access_token=hush2&key=hush3"},
        {"dsn": "Server=db.invalid;Uid=van;Pwd=hush;"},
        {"options": '{"client_secret": "hush"}'},
    ],
)
def test_a_secret_reaches_the_constructor_and_nothing_else(arguments, no_secrets):
    given = []
    source = EnvSource.from_factory("make", lambda **named: given.append(named) or Cart(), env_args=arguments)
    probe(source)
    assert given[0] == arguments
    stored = pickle.dumps(source.arguments) + repr(source).encode()
    assert b"hush" not in stored and b"917364" not in stored
    assert secrets.hidden(source.env_args) == source.env_args


def test_ordinary_arguments_are_stored_as_they_are(no_secrets):
    plain = {"max_tokens": 4096, "token_cost": 0.3, "cost_key": "fuel", "password_file": "pw.txt", "passengers": 2000}
    plain |= {
        "url": "http://sim.invalid:8080/run?by=a@b",
        "bypass": "east",
        "author": "me",
        "spin": "left",
        "secret": 7,
    }
    assert secrets.hidden(plain) == plain


def test_the_simulators_error_does_not_quote_a_secret(no_secrets):
    def connect(url):
        raise ConnectionError(f"cannot reach {url}")

    source = EnvSource.from_factory("connect", connect, env_args={"url": "ftp://van:" + "hu" + "sh@db.invalid"})
    with pytest.raises(UserError, match=r"cannot reach ftp://van:\$\{CCIL_SECRET_URL\}@db") as caught:
        probe(source)
    assert "hush" not in "".join(traceback.format_exception(caught.value))


def test_a_stored_run_asks_for_its_secret_again(no_secrets, tmp_path):
    path = folder_with(tmp_path, main="from tests.envs.simulators import Cart\ndef make_env(token): return Cart()")
    references = EnvSource.parse(path, env_args={"token": "hush"}).references()
    del os.environ["CCIL_SECRET_TOKEN"]
    with pytest.raises(UserError, match=r"token holds a secret.*CCIL_SECRET_TOKEN"):
        probe(EnvSource.from_references(references))
    os.environ["CCIL_SECRET_TOKEN"] = "renewed"
    probe(EnvSource.from_references(references))
