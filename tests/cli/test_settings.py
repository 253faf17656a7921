import os
import re
from ipaddress import ip_network
from pathlib import Path

import pytest

from app.settings import SettingError, Settings, load_settings

KEY = "0123456789abcdef0123456789abcdef"
MANUAL = Path(__file__).parents[2] / "docs" / "settings.md"
DOTENV = f"""# Réglages
APP_NAME=Café
POLLRELAY_SECRET_KEY={KEY}
POLLRELAY_DATA_DIR="/srv/my données"
POLLRELAY_RETENTION_DAYS=7.5
"""


def load(**variables):
    return load_settings({f"POLLRELAY_{name}": v for name, v in variables.items()}, Path(os.devnull))


@pytest.fixture
def from_file(tmp_path):
    def read(content, environment=None, **options):
        (tmp_path / ".env").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(environment or {}, tmp_path / ".env", **options)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        *(DOTENV.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        DOTENV.replace("\n", "\r\n"),
        DOTENV.replace("\n", "\r"),
        DOTENV.replace("\n", "  # a note\n"),
        DOTENV.replace("=", " = ").rstrip(),
        DOTENV.replace("POLL", "export POLL"),
        DOTENV.replace("POLL", "\ufeffPOLL"),
        DOTENV.replace("POLLRELAY_SECRET_KEY", "pollrelay_secret_key"),
        DOTENV.replace(KEY, f"\u201c{KEY}\u201d\u00a0"),
        "POLLRELAY_RETENTION_DAYS=1\nthe app's own odd line\n" + DOTENV + "POLLRELAY_API_KEY=\n",
        "OTHER=café\n".encode("cp1252") + DOTENV.encode(),
    ],
    ids=lambda _: "",
)
def test_reads_a_dotenv_as_editors_save_it(from_file, saved):
    assert from_file(saved) == Settings(
        secret_key=[KEY], data_dir=Path("/srv/my données"), retention_days=7.5
    )


@pytest.mark.parametrize(
    "saved",
    [
        'POLLRELAY_API_KEY="hunter2\n',
        "POLLRELAY_API_KEY: hunter2\n",
        "set POLLRELAY_API_KEY=hunter2\n",
        '$env:POLLRELAY_API_KEY="hunter2"\n',
        'OTHER="open\nPOLLRELAY_API_KEY="hunter2"\n',
        'OTHER="open\nPOLLRELAY_API_KEY=hunter2\nLAST=closed"\n',
        "POLLRELAY_API_KEY=hunter2é".encode("cp1252"),
    ],
)
def test_a_line_of_ours_that_cannot_be_read_is_never_skipped(from_file, saved):
    with pytest.raises(SettingError, match=r"^POLLRELAY_API_KEY") as refusal:
        from_file(saved)
    assert "hunter2" not in str(refusal.value)


def test_the_environment_wins_over_the_file_unless_it_is_blank(from_file):
    settings = from_file(DOTENV, {"POLLRELAY_RETENTION_DAYS": "'2'", "POLLRELAY_SECRET_KEY": " "})
    assert (settings.retention_days, settings.secret_key) == (2, [KEY])


def test_a_folder_called_dotenv_is_no_file(tmp_path):
    assert load_settings({}, tmp_path) == Settings()


def test_a_plain_database_url_counts_only_from_the_environment_and_not_under_dev(from_file):
    plain = {"DATABASE_URL": '"postgres://plain/db"'}
    assert from_file("", plain).database_url == "postgres://plain/db"
    assert from_file("DATABASE_URL=postgres://theirs/db").database_url is None
    assert from_file("", plain, dev=True).database_url is None
    for dev in (False, True):
        ours = from_file("POLLRELAY_DATABASE_URL=postgres://ours/db", plain, dev=dev)
        assert ours.database_url == "postgres://ours/db"


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("ALLOW_NETWORKS", '["10.1.2.3/8", "::1"]', [ip_network("10.0.0.0/8"), ip_network("::1/128")]),
        ("SECRET_KEY", f"{KEY}a, {KEY}b,", [f"{KEY}a", f"{KEY}b"]),
        ("PUBLIC_URL", "https://example.com/relay/", "https://example.com/relay"),
        ("MAX_FILE_BYTES", "5 GiB", 5 * 2**30),
        ("LOG_LEVEL", "WARN", "warning"),
        ("DATA_DIR", "~/relay", Path.home() / "relay"),
    ],
)
def test_takes_values_as_people_write_them(name, given, value):
    assert getattr(load(**{name: given}), name.lower()) == value


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("API_KEY", "hunter2 x"),
        ("WEBHOOK_SECRET", "hunter2"),
        ("SECRET_KEY", "hunter2"),
        ("SECRET_KEY", f"{KEY},hunter2"),
        ("SECRET_KEY", f"{KEY}hunter2\udce9"),
        ("PUBLIC_URL", "https://me:hunter2@example.com"),
        ("PUBLIC_URL", "example.com"),
        ("ALLOW_NETWORKS", "10.0.0.0/33"),
        ("DATA_DIR", "~nobody-has-this-name/data"),
        ("RETENTION_DAYS", "0"),
        ("RETENTION_DAYS", "7,5"),
        ("LEASE_SECONDS", "nan"),
        ("MAX_FILE_BYTES", "big"),
        ("MAX_FILES", "1.5"),
        ("LOG_FORMAT", "xml"),
        ("DATABSE_URL", "postgres://me:hunter2@db/app"),
    ],
)
def test_a_bad_setting_is_named_in_one_line_that_quotes_no_secret(name, given):
    with pytest.raises(SettingError, match=rf"^POLLRELAY_{name}\b[^\n]*$") as refusal:
        load(**{name: given})
    assert "hunter2" not in str(refusal.value)


def test_variables_that_platforms_and_clients_add_are_left_alone():
    assert load(SERVICE_HOST="10.0.0.1", PORT="tcp://10.0.0.1:8000", URL="anything") == Settings()


def test_printing_the_settings_shows_no_secret():
    names = ("DATABASE_URL", "API_KEY", "SECRET_KEY", "PROXY_URL", "STORAGE_URL")
    assert KEY not in repr(load(**dict.fromkeys(names, KEY), WEBHOOK_SECRET=f"whsec_{KEY}"))


def test_the_manual_lists_every_setting_with_its_default():
    rows = dict(re.findall(r"^\| `POLLRELAY_(\w+)` \| (.*?) \|", MANUAL.read_text("utf-8"), re.MULTILINE))
    assert rows.keys() == {name.upper() for name in Settings.model_fields}
    for name, default in rows.items():
        if literal := re.fullmatch(r"`(.*)`", default):
            assert load(**{name: literal[1]}) == Settings(), name
        else:
            assert name == "DATA_DIR" or not getattr(Settings(), name.lower()), name
