"""Atomic writes on S3. Credentials and the endpoint come from the usual AWS variables."""

import json
import threading
import time
from contextlib import suppress

from botocore.exceptions import ClientError
from fsspec.asyn import sync
from s3fs import S3FileSystem

from priceopt.storage.staging import Release

_CONFLICT_TRIES = 5


class S3Store:
    def __init__(self) -> None:
        self.fs = S3FileSystem(
            # A cached listing would hide another run's commit.
            use_listings_cache=False,
            skip_instance_cache=True,
            # botocore repeats 5xx replies and dropped connections, backing off for 15 s at most over five attempts.
            config_kwargs={
                "connect_timeout": 3,
                "read_timeout": 20,
                "retries": {"mode": "standard", "total_max_attempts": 5},
            },
        )
        # s3fs repeats those attempts in turn. Once covers a body that breaks off; more would make a dead endpoint
        # take minutes.
        self.fs.retries = 2
        self._first_write = threading.Lock()
        self._refuses_overwrites: dict[str, bool] = {}
        """For each bucket that this process has created a file in, whether its server honours If-None-Match."""

    def files(self, folder: str) -> list[tuple[str, int]]:
        try:
            found = self.fs.find(folder, detail=True)
        except FileNotFoundError:
            return []
        # Consoles make an empty object whose key ends in a slash to show a folder.
        return [(name, info["size"]) for name, info in found.items() if info["type"] == "file" and name[-1] != "/"]

    def write(self, path: str, data: bytes) -> None:
        self.fs.pipe_file(path, data)

    def create(self, path: str, data: bytes) -> None:
        bucket = self.fs.split_path(path)[0]
        with self._first_write:
            is_first = bucket not in self._refuses_overwrites
            if is_first:
                self._refuses_overwrites[bucket] = self._create_twice(path, data)
        if not self._refuses_overwrites[bucket]:
            raise OSError(
                "this S3 server ignores If-None-Match, so two runs could overwrite each other's publication. Upgrade "
                "it, or keep the root in a folder or on a server that has conditional writes"
            )
        if not is_first:
            self._put_if_absent(path, data)

    def _create_twice(self, path: str, data: bytes) -> bool:
        """Create a file, and give whether the server refuses to do so again. Some ignore the condition."""
        if self.fs.isfile(path):  # Such a server would overwrite it.
            raise FileExistsError(path)
        self._put_if_absent(path, data)
        try:
            self._put_if_absent(path, data)
        except FileExistsError:
            return True
        return False

    def _put_if_absent(self, path: str, data: bytes) -> None:
        bucket, key, _ = self.fs.split_path(path)
        for attempt in range(1, _CONFLICT_TRIES + 1):
            try:
                self.fs.call_s3("put_object", Bucket=bucket, Key=key, Body=data, IfNoneMatch="*")
            except OSError as error:
                if _code(error) == "PreconditionFailed":
                    raise FileExistsError(path) from error
                # AWS answers 409 while another conditional write to the key is under way, and asks for a retry.
                if _code(error) != "ConditionalRequestConflict" or attempt == _CONFLICT_TRIES:
                    raise
                time.sleep(0.1 * attempt)
            else:
                return

    def stage(self, path: str, data: bytes, batch: str | None = None) -> str:
        # S3 has no rename. A multipart upload does the same job: it is invisible until completed, and completing it
        # uses it up.
        bucket, key, _ = self.fs.split_path(path)
        upload = self.fs.call_s3("create_multipart_upload", Bucket=bucket, Key=key)["UploadId"]
        try:
            part = self.fs.call_s3("upload_part", Bucket=bucket, Key=key, UploadId=upload, PartNumber=1, Body=data)
        except OSError:
            with suppress(OSError):
                self.fs.call_s3("abort_multipart_upload", Bucket=bucket, Key=key, UploadId=upload)
            raise
        return json.dumps([upload, part["ETag"]])

    def is_staged(self, path: str, staging_id: str) -> bool:
        # Adding a part that the release leaves out needs no further permission. Listing the parts would, and some
        # servers list those of a finished upload.
        bucket, key, _ = self.fs.split_path(path)
        upload = json.loads(staging_id)[0]
        try:
            self.fs.call_s3("upload_part", Bucket=bucket, Key=key, UploadId=upload, PartNumber=2, Body=b"\n")
        except OSError as error:
            if _code(error) != "NoSuchUpload":
                raise
            return False
        return True

    def release(self, path: str, staging_id: str) -> Release:
        bucket, key, _ = self.fs.split_path(path)
        upload, etag = json.loads(staging_id)
        parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
        try:
            # Past s3fs, whose own repeats would be missing from botocore's count.
            complete = self.fs.s3.complete_multipart_upload
            sync(self.fs.loop, complete, Bucket=bucket, Key=key, UploadId=upload, MultipartUpload=parts)
        except ClientError as error:
            if error.response["Error"].get("Code") != "NoSuchUpload":
                raise
            return "missing" if error.response["ResponseMetadata"].get("RetryAttempts") == 0 else "unsure"
        return "released"

    def discard_batch(self, folder: str, batch: str) -> None:
        """Uploads cannot be found by their batch. They are in no consumer's sight, and a lifecycle rule ends them."""

    def discard(self, path: str, staging_id: str) -> None:
        bucket, key, _ = self.fs.split_path(path)
        with suppress(FileNotFoundError):
            self.fs.call_s3("abort_multipart_upload", Bucket=bucket, Key=key, UploadId=json.loads(staging_id)[0])


def _code(error: OSError) -> str | None:
    """S3's own name for an error. s3fs maps it to an OSError whose type differs between servers."""
    code: str | None = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
    return code
