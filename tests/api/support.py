"""What the API's tests share."""

import asyncio
import json
from contextlib import asynccontextmanager
from functools import cache

from jsonschema import Draft202012Validator

from app.api import create_app
from tests.support.relay import API_KEY

CONFIG = {"urlTemplate": "/jobs/{startResult.body.id}", "statusPath": "status", "doneValues": ["done"]}


@cache
def document():
    return create_app(None).openapi()


def operations():
    """(method, path, operation) for each route in the OpenAPI document."""
    return [
        (method.upper(), path, operation)
        for path, methods in document()["paths"].items()
        for method, operation in methods.items()
    ]


@cache
def _validator(schema_name):
    schemas = {
        name: schema | ({"additionalProperties": False} if "properties" in schema else {})
        for name, schema in document()["components"]["schemas"].items()
    }
    schema = {"$ref": f"#/components/schemas/{schema_name}", "components": {"schemas": schemas}}
    return Draft202012Validator(schema)


def assert_fits(value, schema_name):
    """The value fits the schema, and has no field that the schema leaves out."""
    _validator(schema_name).validate(value)


def refusal(response, status_code, code):
    """The error's sentence, once its shape has been checked."""
    assert response.status_code == status_code, response.text[:500]
    body = response.json()
    assert (body["code"], "details" in body) == (code, status_code == 400), body
    assert_fits(body, "Error")
    return body["error"]


def problems(response):
    """A 400's messages by field."""
    refusal(response, 400, "invalid_request")
    return {problem["field"]: problem["message"] for problem in response.json()["details"]}


async def send(relay, request, path="/v1/tasks", method="POST", **options):
    """Sends ASCII JSON, in which a lone surrogate can be written."""
    return await relay.client.request(method, path, content=json.dumps(request), **options)


async def count_tasks(relay):
    return (await relay.sql("SELECT count(*) FROM pollrelay.tasks"))[0][0]


async def open_request(relay, line, *headers):
    """A request's head on a socket of its own."""
    reader, writer = await asyncio.open_connection("127.0.0.1", int(relay.url.rpartition(":")[2]))
    writer.write("\r\n".join([line, "Host: relay", f"X-API-Key: {API_KEY}", *headers, "", ""]).encode())
    return reader, writer


@asynccontextmanager
async def streaming(client, task, **parameters):
    """The response, and its events' tasks as an iterator."""

    async def tasks():
        async for line in response.aiter_lines():
            if line.startswith("data:"):
                yield json.loads(line.removeprefix("data:"))["task"]

    async with client.stream("GET", f"/v1/tasks/{task['id']}/stream", params=parameters) as response:
        assert response.status_code == 200
        yield response, tasks()
