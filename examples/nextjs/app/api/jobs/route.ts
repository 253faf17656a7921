// POST /api/jobs {"prompt": "…"} starts a job and returns at once.

import { Client } from "pollrelay-client";

export async function POST(request: Request): Promise<Response> {
  // Check your user's session here: each job costs money.
  const prompt = (await request.json().catch(() => null))?.prompt;
  if (typeof prompt !== "string") return Response.json({ error: 'Send {"prompt": "…"}.' }, { status: 400 });

  const relay = new Client(process.env.POLLRELAY_URL, { apiKey: process.env.POLLRELAY_API_KEY });
  const task = await relay.create({
    targetUrl: `${process.env.FAL_URL ?? "https://queue.fal.run"}/fal-ai/flux/dev`,
    provider: "fal",
    headers: { Authorization: `Key ${process.env.FAL_KEY}` },
    body: { prompt },
    metadata: { prompt },
    onCompleteUrl: new URL("/api/webhook", process.env.APP_URL ?? request.url).href,
  });

  // With these, the page can show progress through followTask.
  return Response.json({ id: task.id, readToken: task.readToken }, { status: 202 });
}
