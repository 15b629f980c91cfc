import pytest

from tlevy_dask._urls import redact, without_credentials


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cr+et@bucket/a.zarr", "s3://bucket/a.zarr"),
        ("sftp://me:p@ss@host:22/a.zarr", "sftp://host:22/a.zarr"),
        ("sftp://me:1234@host/a.zarr", "sftp://host/a.zarr"),
        ("https://token@host/a.zarr", "https://host/a.zarr"),
        ("az://box/a.zarr?sv=1&sig=abc", "az://box/a.zarr"),
        ("zip://a::ftp://me:secret@host/a.zip", "zip://a::ftp://host/a.zip"),
    ],
)
def test_logins_and_signatures_are_left_out(url, shown):
    assert without_credentials(url) == shown


@pytest.mark.parametrize(
    "url",
    [
        "s3://bucket/run@2.zarr",
        "http://127.0.0.1:9000/a@b",
        "http://[::1]:9000/a@b",
        "abfs://box@account/a.zarr",
        "/data/me:you@home?x=1",
    ],
)
def test_a_url_without_credentials_is_left_whole(url):
    assert without_credentials(url) == url


def test_secrets_are_hidden_wherever_they_came_from(monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "from-environment")
    options = {"client_kwargs": {"aws_secret_access_key": "from-options", "region_name": "north"}}
    text = "from-environment, from-options, from/url and from-query were refused in north"
    url = "ftp://me:from%2Furl@host/a?sig=from-query"
    assert redact(text, url, options) == "***, ***, *** and *** were refused in north"
