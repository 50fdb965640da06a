"""The policy against the requests that a real week makes."""

import json
from fnmatch import fnmatchcase
from urllib.parse import unquote, urlsplit

import pytest

from priceopt.sample import write_sample
from priceopt.storage import Root
from tests import shop
from tests.infra.manifests import INFRA

STATEMENTS = json.loads((INFRA / "s3/bucket-policy.json").read_text())["Statement"]


def grants(action, key):
    """The statements that allow an action on a key, or on the bucket if the key is empty."""
    resource = f"arn:aws:s3:::example-bucket/{key}".rstrip("/")
    return {
        statement["Sid"]
        for statement in STATEMENTS
        if statement["Effect"] == "Allow"
        and any(fnmatchcase(action, pattern) for pattern in statement["Action"])
        and any(fnmatchcase(resource, pattern) for pattern in statement["Resource"])
    }


def permission(method, key, query):
    if method in ("GET", "HEAD"):
        return "s3:GetObject" if key else "s3:ListBucket"
    if method == "DELETE" or query == "delete":
        return "s3:AbortMultipartUpload" if "uploadId" in query else "s3:DeleteObject"
    return "s3:PutObject"


def test_the_policy_allows_a_whole_week_and_every_grant_is_used(s3_root, proxy):
    root = Root.at(s3_root.url("chain"))
    week = write_sample(root, products=20, regions=1, weeks=40).week
    root.write("priceopt.toml", f'[rules]\nmax_changes = 3\n[feeds.csv]\ndrop = "{s3_root.url("drops")}"'.encode())
    root.write(old_fit := "models/demand/2020-W01/North.parquet", b"")
    requests = []
    proxy.before = lambda method, path: requests.append((method, urlsplit(path)))
    assert shop.run(root, week=week).state == "Published"
    root.discard("feeds/lost-race.csv", root.stage("feeds/lost-race.csv", b"sku"))

    used = set()
    for method, url in requests:
        key = "/".join(unquote(url.path).split("/")[3:])  # After the bucket and this test's own folder.
        key = f"chain/{old_fit}" if url.query == "delete" else key  # A bulk deletion has its keys in its body.
        allowed = grants(permission(method, key, url.query), key)
        assert allowed, (method, url)
        used |= allowed
    assert used == {statement["Sid"] for statement in STATEMENTS if statement["Effect"] == "Allow"}


@pytest.mark.parametrize(
    ("action", "key"),
    [
        ("s3:PutObject", "chain/priceopt.toml"),
        ("s3:PutObject", "chain/inputs/products.csv"),
        ("s3:DeleteObject", "chain/published/2026-W52/0001.json"),
        ("s3:GetObject", "chain-2/priceopt.toml"),
        ("s3:PutBucketPolicy", ""),
    ],
)
def test_the_policy_allows_no_more(action, key):
    assert not grants(action, key)
