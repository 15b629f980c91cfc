"""The commands on an S3 server on loopback, and with credentials where none belong."""

import json

import pytest
import s3fs

import tlevy_dask as tl
from tests.storage.s3 import serving

SECRET = "hunter2hunter2"


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("s3") / "requests.log") as url:
        yield url


@pytest.mark.slow
def test_the_printed_advice_fills_and_repairs_a_store_on_s3(tlevy, endpoint, expected):
    s3 = s3fs.S3FileSystem(endpoint_url=endpoint)
    s3.mkdir("runs")
    store, option = "s3://runs/paths.zarr", f"--storage-option endpoint_url={endpoint}"
    created = tlevy(f"create run.toml --output {store} {option}").stdout
    tlevy(created.partition("to fill it")[2].strip())
    s3.pipe_file("runs/paths.zarr/value/c/1/0", b"damaged")
    tlevy(tlevy(f"verify {store} {option}", 1).stdout.partition("To repair: ")[2])
    assert json.loads(tlevy(f"info {store} {option} --json").stdout)["complete"]
    assert tl.open_run(store, storage_options={"endpoint_url": endpoint}).equals(expected)


@pytest.mark.slow
def test_a_server_that_quotes_the_credentials_does_not_get_them_printed(
    tlevy, endpoint, monkeypatch
):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", f"id-{SECRET}")
    monkeypatch.setenv("AWS_SESSION_TOKEN", f"token-{SECRET}")
    options = f"--storage-option endpoint_url={endpoint} --storage-option skip_instance_cache=true"
    output = tlevy(f"run run.toml --output s3://denied/paths.zarr {options}", 1).output
    assert "s3://denied/paths.zarr" in output
    assert "***" in output
    assert SECRET not in output


@pytest.mark.parametrize(
    "option",
    [
        f"secret={SECRET}",
        f"aws_access_key_id={SECRET}",
        f"""'client_kwargs={{"aws_session_token": "{SECRET}"}}'""",
        f"endpoint_url=http://me:{SECRET}@127.0.0.1:9",
        SECRET,
    ],
)
def test_a_credential_in_an_option_is_refused_and_not_repeated(tlevy, option):
    output = tlevy(f"info paths.zarr --storage-option {option}", 2).output
    assert "--storage-option" in output
    assert SECRET not in output


@pytest.mark.parametrize(
    "line",
    [
        f"output = s3://me:{SECRET}@bucket/paths.zarr",
        f'output = "s3://me:{SECRET}@bucket/paths.zarr"',
        f"output = s3://me:{SECRET * 9}@bucket/paths.zarr",
        f'storage_options = {{ secret = "{SECRET}" }}',
        f"storage_options = {{ secret = {SECRET} }}",
        f"AWS_SECRET_ACCESS_KEY={SECRET}",
    ],
)
def test_a_credential_in_a_run_file_is_refused_and_not_repeated(tlevy, folder, line):
    text = (folder / "run.toml").read_text(encoding="utf-8")
    (folder / "run.toml").write_text(text.replace('output = "paths.zarr"', line), encoding="utf-8")
    command = "run run.toml --storage-option endpoint_url=http://127.0.0.1:9"
    assert SECRET not in tlevy(command, 1).output
