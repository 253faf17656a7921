import type { TestContext } from "node:test";
import { Miniflare } from "miniflare";
import wrangler from "../../../examples/cloudflare-worker/wrangler.json";
import { bundle } from "./bundle.js";
import { API_KEY, RELAY, SECRET, SIMULATOR } from "./support.js";

/** Runs a Worker as the example's wrangler.json would. */
export async function startWorker(t: TestContext, entry: string) {
  const workerd = new Miniflare({
    modules: true,
    script: await bundle(entry),
    compatibilityDate: wrangler.compatibility_date,
    kvNamespaces: wrangler.kv_namespaces.map(({ binding }) => binding),
    bindings: {
      POLLRELAY_URL: RELAY,
      POLLRELAY_API_KEY: API_KEY,
      POLLRELAY_WEBHOOK_SECRET: SECRET,
      FAL_URL: SIMULATOR,
      FAL_KEY: "anything",
    },
    host: "127.0.0.1",
    port: 0,
    cf: false, // Or Miniflare fetches sample data from Cloudflare.
  });
  t.after(() => workerd.dispose());
  return { workerd, url: (await workerd.ready).origin };
}
