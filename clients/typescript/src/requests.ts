/** How the client's arguments are sent. The relay checks their values. */

import { asBytes, isA, toBase64 } from "./encoding.js";
import type { ListFilters, TaskRequest } from "./types.js";

async function base64Of(blob: Blob): Promise<string> {
  return toBase64(new Uint8Array(await blob.arrayBuffer()));
}

async function formOf(data: FormData): Promise<object> {
  const form = new Map<string, unknown[]>();
  for (const [name, value] of data) {
    const part =
      typeof value === "string"
        ? value
        : {
            filename: value.name || undefined,
            contentType: value.type || undefined,
            base64: await base64Of(value),
          };
    form.set(name, [...(form.get(name) ?? []), part]);
  }
  return Object.fromEntries(form);
}

/** What fetch takes as a body would be `{}` in JSON, so each kind goes in the field that the relay has for it. */
async function bodyFields(body: unknown): Promise<{ fields: object; contentType?: string }> {
  const bytes = asBytes(body);
  if (bytes) return { fields: { bodyBase64: toBase64(bytes) } };
  if (isA<Blob>(body, "Blob") || isA<File>(body, "File")) {
    return { fields: { bodyBase64: await base64Of(body) }, contentType: body.type };
  }
  if (isA<FormData>(body, "FormData")) return { fields: { form: await formOf(body) } };
  if (isA<URLSearchParams>(body, "URLSearchParams")) {
    return { fields: { body: String(body) }, contentType: "application/x-www-form-urlencoded" };
  }
  return { fields: { body } };
}

function plain(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const given = this[name]; // Before its toJSON.
  if (isA<Headers>(given, "Headers") || isA<Map<string, unknown>>(given, "Map")) {
    return Object.fromEntries(given);
  }
  if (asBytes(given) || ["Blob", "File", "Promise", "ReadableStream"].some((kind) => isA(given, kind))) {
    throw new TypeError(
      `"${name}" cannot be sent as JSON. Await a promise; give bytes as the whole body, or in a FormData.`,
    );
  }
  if (isA<Date>(given, "Date") && value === null) throw new TypeError(`"${name}" is an invalid date.`);
  return value;
}

export function asJson(request: object): string {
  return JSON.stringify(request, plain);
}

export async function taskFields({ body, ...request }: TaskRequest): Promise<TaskRequest> {
  const { fields, contentType } = await bodyFields(body);
  if (!contentType) return { ...request, ...fields };
  const headers = new Headers(request.headers);
  if (!headers.has("content-type")) headers.set("content-type", contentType);
  return { ...request, ...fields, headers };
}

/** Undefined if a filter is empty and so matches nothing. The relay would take it for no filter at all. */
export function listQuery({ metadata, ...filters }: Omit<ListFilters, "limit">): URLSearchParams | undefined {
  const query = new URLSearchParams();
  for (const [key, wanted] of Object.entries(metadata ?? {})) query.set(`metadata.${key}`, String(wanted));
  for (const [name, value] of Object.entries(filters)) {
    if (value === undefined || value === null) continue;
    const text = isA<Date>(value, "Date") ? value.toISOString() : String(value);
    if (!text.trim()) return undefined;
    query.set(name, text);
  }
  return query;
}
