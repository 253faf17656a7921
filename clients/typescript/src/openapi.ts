// Generated from the relay's OpenAPI document by `npm run generate`. Do not edit.

export type paths = Record<string, never>;
export type webhooks = Record<string, never>;
export interface components {
    schemas: {
        /**
         * CallbackConfig
         * @description Where the submit takes a URL that the provider calls when the job ends. Name one place.
         */
        CallbackConfig: {
            /** @description The name of a query parameter. */
            query?: string | null;
            /** @description A field of the JSON body, such as "options.webhook". */
            bodyPath?: string | null;
            /** @description The name of a header. */
            header?: string | null;
            /**
             * @description What goes there: any JSON value that holds "{url}".
             * @default {url}
             */
            value?: unknown;
            /** @description How the value is encoded first. */
            encoding?: "base64" | null;
            /**
             * @description Added to the body too, unless it has them.
             * @default {}
             */
            bodyFields?: {
                [key: string]: unknown;
            };
            /**
             * @description The provider refuses a callback URL that is not https.
             * @default false
             */
            httpsOnly?: boolean;
        };
        /**
         * CancelCall
         * @description The call that asks the provider to stop a job.
         */
        CancelCall: {
            /**
             * @default POST
             * @enum {string}
             */
            method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD";
            urlTemplate: string | string[];
            body?: unknown;
        };
        /**
         * CancelStatus
         * @description How the request to stop the provider's job stands.
         * @enum {string}
         */
        CancelStatus: "pending" | "accepted" | "refused" | "unsupported";
        /**
         * CreatedTask
         * @description `readToken`, passed as `?token=`, lets a browser follow this one task.
         *
         *     With `waitForSignal`, whoever has `signalToken` or `callbackUrl` can end the task with no API key.
         */
        CreatedTask: {
            task: components["schemas"]["Task"];
            readToken: string;
            signalToken?: string;
            callbackUrl?: string;
        };
        /**
         * Error
         * @description `error` is a sentence for people, and `code` is for programs.
         */
        Error: {
            error: string;
            code: string;
            details?: components["schemas"]["Problem"][];
        };
        /**
         * ErrorCode
         * @description Why a task failed or timed out.
         * @enum {string}
         */
        ErrorCode: "submit_rejected" | "submit_failed" | "submit_outcome_unknown" | "rate_limited" | "template_unresolved" | "provider_failed" | "job_not_found" | "auth_failed" | "poll_rejected" | "result_missing" | "result_fetch_failed" | "response_too_large" | "address_forbidden" | "credential_host_refused" | "poll_timeout" | "internal_error";
        /**
         * FailRule
         * @description Fails the job. With neither list, when the value is present and not empty or false.
         */
        FailRule: {
            path: string | string[];
            /** @description Fails if the value is one of these. */
            in?: (string | number | boolean)[] | null;
            /** @description Fails if the value is none of these. */
            notIn?: (string | number | boolean)[] | null;
        };
        /**
         * FlowControl
         * @description Limits that a team's tasks share, across all nodes.
         */
        FlowControl: {
            /** @description Tasks with one key share limits. Default: origin and credential. */
            key?: string | null;
            /** @description Jobs open at the provider at once. */
            maxInFlight?: number | null;
            /** @description Calls to the provider, of every kind. */
            requestsPerSecond?: number | null;
        };
        /**
         * FlowLimits
         * @description The flow control that applies. A null `key` means the origin and credential.
         */
        FlowLimits: {
            key: string | null;
            maxInFlight: number | null;
            requestsPerSecond: number | null;
        };
        /**
         * FormFile
         * @description A file in a multipart form.
         */
        FormFile: {
            /** @default file */
            filename?: string;
            /** @default application/octet-stream */
            contentType?: string;
            base64: string;
        };
        /**
         * GivenAnswer
         * @description A provider's response that you already have. Its body alone, or the output of `curl -i`, works too.
         */
        GivenAnswer: {
            /** @description A string, or any JSON value. */
            body?: unknown;
            /** @default 200 */
            statusCode?: number;
            /** @default {} */
            headers?: {
                [key: string]: string;
            };
            /**
             * @description Milliseconds.
             * @default 0
             */
            duration?: number;
        };
        ListQuery: {
            /** @default 20 */
            limit?: number;
            /** @default 0 */
            offset?: number;
            cursor?: string;
            /** @default [] */
            status?: components["schemas"]["Status"][];
            /** @default [] */
            provider?: string[];
            /** @default [] */
            model?: string[];
            /** @default [] */
            ids?: string[];
            /** @default [] */
            providerJobId?: string[];
            /** @default [] */
            webhookStatus?: components["schemas"]["WebhookStatus"][];
            /** Format: date-time */
            createdAfter?: string;
            /** Format: date-time */
            createdBefore?: string;
        };
        /**
         * Pagination
         * @description `total` stops counting at 10,000, and `totalCapped` then says so.
         */
        Pagination: {
            total: number;
            totalCapped: boolean;
            limit: number;
            offset: number;
            hasMore: boolean;
            nextCursor: string | null;
        };
        /**
         * PollConfig
         * @description How to poll a job and read the answers.
         */
        PollConfig: {
            /** @description The URL to poll. */
            urlTemplate: string | string[];
            /**
             * @description Seconds between polls: exactly so, or at most with minInterval.
             * @default 5
             */
            interval?: number;
            /** @description Where a poll's answer has the status. */
            statusPath: string | string[];
            /** @description Statuses that mean success. */
            doneValues: (string | number | boolean)[];
            /**
             * @description Statuses that mean failure. Any other keeps polling.
             * @default []
             */
            failValues?: (string | number | boolean)[];
            /**
             * @description Where the result is. Empty: the whole answer.
             * @default
             */
            resultPath?: string | string[];
            /** @description Where a failure's message is. */
            errorPath?: string | string[] | null;
            /** @description Where to fetch the result from. */
            resultUrlTemplate?: string | string[] | null;
            /**
             * @description Send Authorization and X-API-Key on later calls.
             * @default false
             */
            forwardAuth?: boolean;
            /**
             * @description Seconds to poll for.
             * @default 600
             */
            maxDuration?: number;
            /**
             * @description Of a poll.
             * @default GET
             * @enum {string}
             */
            method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD";
            /**
             * @description For polls, result fetches and cancels.
             * @default {}
             */
            headers?: {
                [key: string]: string;
            };
            /** @description Of a poll: a string, or any JSON value. */
            body?: unknown;
            /**
             * @description More of the task's headers to send on later calls.
             * @default []
             */
            forwardHeaders?: string[];
            /**
             * @description Further hosts that may receive credentials.
             * @default []
             */
            credentialHosts?: string[];
            /**
             * @description Rules that fail the job, whatever its status.
             * @default []
             */
            failWhen?: components["schemas"]["FailRule"][];
            /**
             * @description When done, one of these must hold a value.
             * @default []
             */
            requirePaths?: string | string[];
            /** @description Fills providerErrorCode. */
            errorCodePath?: string | string[] | null;
            /** @description Fills providerJobId, from the submit's answer. */
            jobIdPath?: string | string[] | null;
            /** @description Fills progress. */
            progressPath?: string | string[] | null;
            /**
             * @description The value at progressPath that means finished.
             * @default 100
             */
            progressScale?: number;
            /**
             * @description Fills providerMeta: {name: path}.
             * @default {}
             */
            metaPaths?: {
                [key: string]: string | string[];
            };
            /** @description What saveFiles copies. Default: every link in the result. */
            filePaths?: string | string[] | null;
            /**
             * @description Read the submit's answer as a poll.
             * @default false
             */
            checkSubmit?: boolean;
            /** @description The interval grows toward this on long jobs. */
            maxInterval?: number | null;
            /** @description The least time between polls. The relay learns when to poll, down to this. */
            minInterval?: number | null;
            /** @description Where the submit takes a callback URL. false drops a template's. */
            callback?: components["schemas"]["CallbackConfig"] | null;
            /** @description One call that shows many jobs' status. false drops a template's. */
            statusList?: components["schemas"]["StatusList"] | null;
            /** @description Asks the provider to stop. false drops a template's. */
            cancel?: components["schemas"]["CancelCall"] | null;
        };
        /**
         * PollConfigOverrides
         * @description Without a template, `urlTemplate`, `statusPath` and `doneValues` are required.
         */
        PollConfigOverrides: {
            /** @description The URL to poll. */
            urlTemplate?: string | string[];
            /**
             * @description Seconds between polls: exactly so, or at most with minInterval.
             * @default 5
             */
            interval?: number;
            /** @description Where a poll's answer has the status. */
            statusPath?: string | string[];
            /** @description Statuses that mean success. */
            doneValues?: (string | number | boolean)[];
            /**
             * @description Statuses that mean failure. Any other keeps polling.
             * @default []
             */
            failValues?: (string | number | boolean)[];
            /**
             * @description Where the result is. Empty: the whole answer.
             * @default
             */
            resultPath?: string | string[];
            /** @description Where a failure's message is. */
            errorPath?: string | string[] | null;
            /** @description Where to fetch the result from. */
            resultUrlTemplate?: string | string[] | null;
            /**
             * @description Send Authorization and X-API-Key on later calls.
             * @default false
             */
            forwardAuth?: boolean;
            /**
             * @description Seconds to poll for.
             * @default 600
             */
            maxDuration?: number;
            /**
             * @description Of a poll.
             * @default GET
             * @enum {string}
             */
            method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD";
            /**
             * @description For polls, result fetches and cancels.
             * @default {}
             */
            headers?: {
                [key: string]: string;
            };
            /** @description Of a poll: a string, or any JSON value. */
            body?: unknown;
            /**
             * @description More of the task's headers to send on later calls.
             * @default []
             */
            forwardHeaders?: string[];
            /**
             * @description Further hosts that may receive credentials.
             * @default []
             */
            credentialHosts?: string[];
            /**
             * @description Rules that fail the job, whatever its status.
             * @default []
             */
            failWhen?: components["schemas"]["FailRule"][];
            /**
             * @description When done, one of these must hold a value.
             * @default []
             */
            requirePaths?: string | string[];
            /** @description Fills providerErrorCode. */
            errorCodePath?: string | string[] | null;
            /** @description Fills providerJobId, from the submit's answer. */
            jobIdPath?: string | string[] | null;
            /** @description Fills progress. */
            progressPath?: string | string[] | null;
            /**
             * @description The value at progressPath that means finished.
             * @default 100
             */
            progressScale?: number;
            /**
             * @description Fills providerMeta: {name: path}.
             * @default {}
             */
            metaPaths?: {
                [key: string]: string | string[];
            };
            /** @description What saveFiles copies. Default: every link in the result. */
            filePaths?: string | string[] | null;
            /**
             * @description Read the submit's answer as a poll.
             * @default false
             */
            checkSubmit?: boolean;
            /** @description The interval grows toward this on long jobs. */
            maxInterval?: number | null;
            /** @description The least time between polls. The relay learns when to poll, down to this. */
            minInterval?: number | null;
            /** @description Where the submit takes a callback URL. false drops a template's. */
            callback?: components["schemas"]["CallbackConfig"] | null;
            /** @description One call that shows many jobs' status. false drops a template's. */
            statusList?: components["schemas"]["StatusList"] | null;
            /** @description Asks the provider to stop. false drops a template's. */
            cancel?: components["schemas"]["CancelCall"] | null | false;
        };
        /**
         * Problem
         * @description What is wrong with one field; `field` is empty for the request as a whole.
         */
        Problem: {
            field: string;
            message: string;
        };
        /**
         * ProviderAnswer
         * @description `duration` is in ms. A binary body, or one over 1 MiB, is null here and served at `bodyUrl`.
         *
         *     A result that `resultPath` picked from a fetched answer has that whole answer at `sourceUrl`.
         */
        ProviderAnswer: {
            statusCode: number;
            headers: {
                [key: string]: string;
            };
            body: string | null;
            duration: number;
            bodyUrl?: string;
            sourceUrl?: string;
            contentType?: string | null;
            size?: number;
        };
        /**
         * ProviderCancel
         * @description The provider's answer to the request to stop the job.
         */
        ProviderCancel: {
            status: components["schemas"]["CancelStatus"];
            message: string;
        };
        /**
         * PublicTask
         * @description What a read token shows.
         */
        PublicTask: {
            id: string;
            status: components["schemas"]["Status"];
            progress: number | null;
            error: string | null;
            errorCode: components["schemas"]["ErrorCode"] | null;
            /** Format: date-time */
            createdAt: string;
            startedAt: string | null;
            completedAt: string | null;
            expectedAt: string | null;
            result: components["schemas"]["ProviderAnswer"] | null;
            files: components["schemas"]["SavedFile"][] | null;
        };
        /**
         * ResumeRequest
         * @description Corrections to make before the job is polled again.
         */
        ResumeRequest: {
            /** @description Merged into the task's config. */
            pollConfig?: components["schemas"]["PollConfigOverrides"] | null;
            /**
             * @description Merged into the task's headers.
             * @default {}
             */
            headers?: {
                [key: string]: string;
            };
            /** @description The submit's answer, if the task lacks it. */
            startResult?: components["schemas"]["GivenAnswer"] | null;
        };
        /**
         * RetryRequest
         * @description How to make a new task from a final one.
         */
        RetryRequest: {
            /**
             * @description Submit again although the first job may still be live.
             * @default false
             */
            force?: boolean;
            /** @description The same retry again gets the task that it made. */
            idempotencyKey?: string | null;
        };
        /**
         * SavedFile
         * @description A copy of a file that the result links to. `url` needs no key; it is null if `error` is set.
         */
        SavedFile: {
            sourceUrl: string;
            url: string | null;
            contentType: string | null;
            size: number | null;
            sha256: string | null;
            error: string | null;
        };
        /**
         * SignalRequest
         * @description How a task that waits for a signal has ended.
         */
        SignalRequest: {
            /** @enum {string} */
            status: "completed" | "failed";
            /** @description Becomes `result.body`: a string as it is, else its JSON. */
            result?: unknown;
            /** @description Why it failed. */
            error?: unknown;
        };
        /**
         * Status
         * @description `completed`, `failed`, `timeout` and `cancelled` are final.
         * @enum {string}
         */
        Status: "delayed" | "pending" | "processing" | "polling" | "waiting" | "completed" | "failed" | "timeout" | "cancelled";
        /**
         * StatusList
         * @description A GET that lists many jobs. With `idsParam` it asks for the open jobs, and without it for all.
         */
        StatusList: {
            /** @description The list's URL, the same for every job. */
            urlTemplate: string | string[];
            /** @description Where the answer has the array of jobs. */
            itemsPath: string | string[];
            /** @description Where an item has the job's id. */
            idPath: string | string[];
            /** @description Where an item has the status, in the words of a poll. */
            statusPath: string | string[];
            /** @description The query parameter for the page, counted from 1. */
            pageParam?: string | null;
            /** @description Where the answer has the number of pages. */
            pageCountPath?: string | string[] | null;
            /** @description The query parameter that takes the jobs' ids. */
            idsParam?: string | null;
            /** @description Joins the ids. Without it, the parameter is repeated. */
            idsSeparator?: string | null;
            /**
             * @description Ids in one call.
             * @default 50
             */
            maxIds?: number;
            /**
             * @description Statuses that mean the list does not know the job.
             * @default []
             */
            missingValues?: string[];
        };
        /**
         * Task
         * @description A task as its team sees it. Secrets are masked.
         */
        Task: {
            id: string;
            status: components["schemas"]["Status"];
            progress: number | null;
            error: string | null;
            errorCode: components["schemas"]["ErrorCode"] | null;
            /** Format: date-time */
            createdAt: string;
            startedAt: string | null;
            completedAt: string | null;
            expectedAt: string | null;
            teamId: string;
            provider: string | null;
            model: string | null;
            targetUrl: string;
            method: string;
            pollConfig: components["schemas"]["PollConfig"] | null;
            onCompleteUrl: string | null;
            metadata: {
                [key: string]: unknown;
            } | null;
            idempotencyKey: string | null;
            timeout: number;
            maxWaitTime: number;
            waitForSignal: boolean;
            callbackId: string | null;
            maxRetries: number;
            /** @enum {string} */
            retryBackoff: "exponential" | "linear";
            priority: number;
            delayUntil: string | null;
            flowControl: components["schemas"]["FlowLimits"] | null;
            saveFiles: boolean;
            pollCount: number;
            retryCount: number;
            providerJobId: string | null;
            providerStatus: string | null;
            providerMeta: {
                [key: string]: unknown;
            } | null;
            providerCancel: components["schemas"]["ProviderCancel"] | null;
            providerErrorCode: string | null;
            webhook: components["schemas"]["WebhookState"] | null;
            waitingFor: ("delayUntil" | "maxInFlight" | "requestsPerSecond" | "rateLimit" | "retry" | "capacity") | null;
            retryOf: string | null;
            headers: {
                [key: string]: string;
            };
            webhookHeaders: {
                [key: string]: string;
            };
            result: components["schemas"]["ProviderAnswer"] | null;
            files: components["schemas"]["SavedFile"][] | null;
            body: string | null;
            startResult: components["schemas"]["ProviderAnswer"] | null;
            lastPoll: components["schemas"]["ProviderAnswer"] | null;
        };
        /**
         * TaskList
         * @description One page of tasks, newest first.
         */
        TaskList: {
            tasks: components["schemas"]["TaskSummary"][];
            pagination: components["schemas"]["Pagination"];
        };
        /**
         * TaskRequest
         * @description A task to create. With neither `provider` nor `pollConfig`, the submit's response is its result.
         */
        TaskRequest: {
            /** @description Where to submit. */
            targetUrl: string;
            /**
             * @description Of the submit.
             * @default POST
             * @enum {string}
             */
            method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD";
            /**
             * @description A value that is a tok_… id gets the stored credential.
             * @default {}
             */
            headers?: {
                [key: string]: string;
            };
            /** @description A string is sent byte for byte; any other value as JSON. */
            body?: unknown;
            /** @description Bytes, instead of body. */
            bodyBase64?: string | null;
            /** @description A multipart form, instead of body. */
            form?: {
                [key: string]: string | components["schemas"]["FormFile"] | (string | components["schemas"]["FormFile"])[];
            } | null;
            /** @description A template from /v1/providers. */
            provider?: string | null;
            /** @description Overrides the template's fields. */
            pollConfig?: components["schemas"]["PollConfigOverrides"] | null;
            /** @description Gets a signed webhook when the task ends. */
            onCompleteUrl?: string | null;
            /**
             * @description Sent with the webhook.
             * @default {}
             */
            webhookHeaders?: {
                [key: string]: string;
            };
            /** @description The same request again gets the first task. */
            idempotencyKey?: string | null;
            /** @description Up to 16 KiB of your own, returned in the task and the webhook. */
            metadata?: {
                [key: string]: unknown;
            } | null;
            /** @description Seconds for one submit. Default: maxWaitTime, or 120. */
            timeout?: number | null;
            /** @description With waitForSignal, seconds to wait for it (600). Else another name for timeout. */
            maxWaitTime?: number | null;
            /**
             * @description After the submit, wait for a signal or a callback.
             * @default false
             */
            waitForSignal?: boolean;
            /**
             * @description false: do not ask the provider to call the relay.
             * @default true
             */
            providerCallback?: boolean;
            /**
             * @description Of a submit that made no job.
             * @default 3
             */
            maxRetries?: number;
            /**
             * @description 1, 2, 4 s… or 1, 2, 3 s…
             * @default exponential
             * @enum {string}
             */
            retryBackoff?: "exponential" | "linear";
            /** @description Answers that mean "no job was made". */
            retryStatuses?: number[] | null;
            /** @description Resend a submit whose outcome is unknown. */
            retryUnknown?: boolean | null;
            /** @description No submit before this. */
            delayUntil?: string | null;
            /**
             * @description Higher goes first.
             * @default 5
             */
            priority?: number;
            /** @description Default: the template's limits. */
            flowControl?: components["schemas"]["FlowControl"] | null;
            /**
             * @description Copy the files that the result links to.
             * @default false
             */
            saveFiles?: boolean;
            /** @description The answer to a submit made elsewhere. */
            startResult?: components["schemas"]["GivenAnswer"] | null;
        };
        /**
         * TaskSummary
         * @description A task without its bodies. Secrets are masked.
         */
        TaskSummary: {
            id: string;
            status: components["schemas"]["Status"];
            progress: number | null;
            error: string | null;
            errorCode: components["schemas"]["ErrorCode"] | null;
            /** Format: date-time */
            createdAt: string;
            startedAt: string | null;
            completedAt: string | null;
            expectedAt: string | null;
            teamId: string;
            provider: string | null;
            model: string | null;
            targetUrl: string;
            method: string;
            pollConfig: components["schemas"]["PollConfig"] | null;
            onCompleteUrl: string | null;
            metadata: {
                [key: string]: unknown;
            } | null;
            idempotencyKey: string | null;
            timeout: number;
            maxWaitTime: number;
            waitForSignal: boolean;
            callbackId: string | null;
            maxRetries: number;
            /** @enum {string} */
            retryBackoff: "exponential" | "linear";
            priority: number;
            delayUntil: string | null;
            flowControl: components["schemas"]["FlowLimits"] | null;
            saveFiles: boolean;
            pollCount: number;
            retryCount: number;
            providerJobId: string | null;
            providerStatus: string | null;
            providerMeta: {
                [key: string]: unknown;
            } | null;
            providerCancel: components["schemas"]["ProviderCancel"] | null;
            providerErrorCode: string | null;
            webhook: components["schemas"]["WebhookState"] | null;
            waitingFor: ("delayUntil" | "maxInFlight" | "requestsPerSecond" | "rateLimit" | "retry" | "capacity") | null;
            retryOf: string | null;
            headers: {
                [key: string]: string;
            };
            webhookHeaders: {
                [key: string]: string;
            };
        };
        /**
         * WebhookEvent
         * @description A webhook's body. With `truncated`, response bodies are left out: use `result.bodyUrl`.
         */
        WebhookEvent: {
            /** @enum {string} */
            event: "task.completed" | "task.failed" | "task.timeout" | "task.cancelled";
            truncated?: boolean;
            task: components["schemas"]["WebhookTask"];
        };
        /**
         * WebhookState
         * @description How delivery of the latest webhook stands.
         */
        WebhookState: {
            status: components["schemas"]["WebhookStatus"];
            attempts: number;
            lastError: string | null;
        };
        /**
         * WebhookStatus
         * @description `failed` means that every attempt has been made.
         * @enum {string}
         */
        WebhookStatus: "pending" | "delivered" | "failed";
        /**
         * WebhookTask
         * @description A task without its request's headers and body, and without `lastPoll` if it completed.
         */
        WebhookTask: {
            id: string;
            status: components["schemas"]["Status"];
            progress: number | null;
            error: string | null;
            errorCode: components["schemas"]["ErrorCode"] | null;
            /** Format: date-time */
            createdAt: string;
            startedAt: string | null;
            completedAt: string | null;
            expectedAt: string | null;
            teamId: string;
            provider: string | null;
            model: string | null;
            targetUrl: string;
            method: string;
            pollConfig: components["schemas"]["PollConfig"] | null;
            onCompleteUrl: string | null;
            metadata: {
                [key: string]: unknown;
            } | null;
            idempotencyKey: string | null;
            timeout: number;
            maxWaitTime: number;
            waitForSignal: boolean;
            callbackId: string | null;
            maxRetries: number;
            /** @enum {string} */
            retryBackoff: "exponential" | "linear";
            priority: number;
            delayUntil: string | null;
            flowControl: components["schemas"]["FlowLimits"] | null;
            saveFiles: boolean;
            pollCount: number;
            retryCount: number;
            providerJobId: string | null;
            providerStatus: string | null;
            providerMeta: {
                [key: string]: unknown;
            } | null;
            providerCancel: components["schemas"]["ProviderCancel"] | null;
            providerErrorCode: string | null;
            webhook: components["schemas"]["WebhookState"] | null;
            waitingFor: ("delayUntil" | "maxInFlight" | "requestsPerSecond" | "rateLimit" | "retry" | "capacity") | null;
            retryOf: string | null;
            result: components["schemas"]["ProviderAnswer"] | null;
            files: components["schemas"]["SavedFile"][] | null;
            startResult: components["schemas"]["ProviderAnswer"] | null;
            lastPoll?: components["schemas"]["ProviderAnswer"] | null;
        };
    };
    responses: never;
    parameters: never;
    requestBodies: never;
    headers: never;
    pathItems: never;
}
export type $defs = Record<string, never>;
export type operations = Record<string, never>;
