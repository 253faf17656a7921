// The relay calls POST /api/webhook when a job ends.

import { fetchOutput, verifyWebhook, WebhookVerificationError } from "pollrelay-client";

type Images = { images: { url: string }[] };

export async function POST(request: Request): Promise<Response> {
  try {
    // Do not read the body first: the signature covers its exact bytes.
    const { task } = await verifyWebhook<Images>(request, process.env.POLLRELAY_WEBHOOK_SECRET);
    const image = (await fetchOutput(task))?.images[0]?.url;

    // Save it here, by task.id: a webhook can come twice.
    console.log(JSON.stringify({ id: task.id, prompt: task.metadata?.prompt, image, error: task.error }));
    return new Response(null, { status: 204 });
  } catch (error) {
    if (error instanceof WebhookVerificationError) return new Response(error.message, { status: 400 });
    throw error; // After a 500, the relay sends it again.
  }
}
