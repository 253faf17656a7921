"""moto's S3 server on loopback, in a process of its own, with one bucket.

with s3_server() as s3:
    ...  # with s3.environment set, use s3.storage_url("some/prefix")
"""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

# It ends when its standard input does, so it cannot outlive the tests.
_SERVE = """
import sys
from moto.server import ThreadedMotoServer
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
"""


@dataclass
class S3Server:
    endpoint: str
    client: Any  # boto3's, to look at the bucket from outside
    bucket: ClassVar = "pollrelay"
    # Without credentials, S3 clients go looking for a cloud's metadata service.
    environment: ClassVar = {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
    }

    def storage_url(self, prefix=""):
        return f"s3://{self.bucket}/{prefix}?endpoint={self.endpoint}&region=us-east-1"

    def keys(self, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, Prefix=prefix)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

    def unfinished_uploads(self, prefix=""):
        uploads = self.client.list_multipart_uploads(Bucket=self.bucket).get("Uploads", [])
        return [upload["Key"] for upload in uploads if upload["Key"].startswith(prefix)]


@contextmanager
def s3_server():
    # Imported late, as every run would pay for it while collecting.
    import boto3
    from botocore.config import Config

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", _SERVE], **pipes) as process:
        try:
            endpoint = f"http://127.0.0.1:{int(process.stdout.readline())}"
            client = boto3.client(
                "s3",
                endpoint_url=endpoint,
                aws_access_key_id="testing",
                aws_secret_access_key="testing",
                region_name="us-east-1",
                config=Config(proxies={}),
            )
            client.create_bucket(Bucket=S3Server.bucket)
            yield S3Server(endpoint, client)
        finally:
            process.kill()
