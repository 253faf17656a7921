"""Two ways to use the dashboard: forms posted by hand, and a real browser."""

import html
import re
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import httpx
import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from tests.support.relay import API_KEY


class Visitor(httpx.AsyncClient):
    """A browser without scripts: it keeps cookies, follows redirects and sends the page's form token."""

    def __init__(self, relay, **options):
        super().__init__(
            base_url=relay.url, follow_redirects=True, trust_env=False, verify=False, timeout=60, **options
        )
        self.token = None

    async def open(self, path, **params):
        return self._noting_token(await self.get(path, params=params or None))

    async def submit(self, path, **fields):
        return self._noting_token(await self.post(path, data={"csrf": self.token} | fields))

    async def sign_in(self, key=API_KEY, **fields):
        await self.open("/dashboard/sign-in")
        return await self.submit("/dashboard/sign-in", key=key, **fields)

    async def listed(self, **params):
        response = await self.open("/dashboard/tasks", **params)
        assert response.status_code == 200, text_of(response)
        return listed_ids(response)

    def _noting_token(self, response):
        if found := re.search(r'name="csrf" value="([^"]+)"', response.text):
            self.token = found[1]
        return response


def path_of(task):
    return f"/dashboard/tasks/{task['id']}"


def listed_ids(response):
    return re.findall(r'<tr id="task-([^"]+)"', response.text)


def text_of(response):
    assert response.headers["content-type"].startswith("text/html"), response.text
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


def content_of(response, element_id):
    return html.unescape(re.search(rf'id="{element_id}"[^>]*>([^<]*)<', response.text)[1])


def delayed(request):
    """A task that stays unfinished, and calls nobody."""
    return request | {"delayUntil": in_hours(24)}


def in_hours(hours):
    return (datetime.now(UTC) + timedelta(hours=hours)).isoformat()


async def refreshed(page):
    """Has the page refresh now, as it does when its tab comes into view, and waits for two merges.

    The first may be of an answer that was already on its way.
    """
    for _ in range(2):
        await page.evaluate("""() => new Promise((resolve) => {
            const nudge = setInterval(() => document.dispatchEvent(new Event("visibilitychange")), 20);
            document.addEventListener("merged", () => resolve(clearInterval(nudge)), { once: true });
        })""")


async def copied_by(page, button):
    await page.get_by_role("button", name=button).click()
    await page.get_by_text("Copied.").wait_for()
    return await page.evaluate("navigator.clipboard.readText()")


@asynccontextmanager
async def database_down(database_url):
    name = conninfo_to_dict(database_url)["dbname"]
    server = make_conninfo(database_url, dbname="postgres")
    async with await psycopg.AsyncConnection.connect(server, autocommit=True) as connection:
        await connection.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        await connection.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name]
        )
        try:
            yield
        finally:
            await connection.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
