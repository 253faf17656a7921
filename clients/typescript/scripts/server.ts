/** Where the server's code is. */

import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const repository = fileURLToPath(new URL("../../..", import.meta.url));

const inCheckout = join(repository, ".venv/bin/python");
export const python = existsSync(inCheckout) ? inCheckout : "python";
