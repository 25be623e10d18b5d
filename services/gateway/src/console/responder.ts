import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServiceContext } from '@caravan/platform';
import { recordDenial } from '../access/denials.js';
import { ApiError, toApiError, type ApiErrorCode } from '../api-error.js';
import type { Asset } from './assets.js';
import type { ConsoleCalls } from './calls.js';
import { toJson } from './json.js';
import { requireOwnSite } from './origins.js';

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'font', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((name) => `${name} 'none'`),
  // With no policy to make one, no string can become markup or code.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

const HEADERS = new Map([
  ['content-security-policy', CONTENT_SECURITY_POLICY],
  ['cross-origin-opener-policy', 'same-origin'],
  ['cross-origin-resource-policy', 'same-origin'],
  ['referrer-policy', 'no-referrer'],
  ['x-content-type-options', 'nosniff'],
  ['x-frame-options', 'DENY'],
  ['cache-control', 'no-store'],
]);

const HTTP_STATUS: Readonly<Partial<Record<ApiErrorCode, number>>> = {
  INVALID_ARGUMENT: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
  FAILED_PRECONDITION: 409,
  RESOURCE_EXHAUSTED: 413,
  UNAVAILABLE: 503,
  DEADLINE_EXCEEDED: 504,
};

function sendJson(response: ServerResponse, status: number, message: unknown): void {
  response.writeHead(status, { 'content-type': 'application/json' }).end(toJson(message));
}

/** Answers one request: a file of the page, or a call at `POST /api/METHOD`. */
export class Responder {
  constructor(
    private readonly context: ServiceContext,
    private readonly assets: ReadonlyMap<string, Asset>,
    private readonly calls: ConsoleCalls,
  ) {}

  async respond(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { calls, context } = this;
    const method = /^\/api\/([a-zA-Z]{1,40})$/.exec(request.url ?? '')?.[1];
    const gone = new AbortController();
    response.once('close', () => gone.abort(new ApiError('CANCELLED', 'the caller has gone')));
    response.setHeaders(HEADERS);
    let holder = 'unknown';
    try {
      requireOwnSite(context.config.console, request);
      if (method === undefined || request.method !== 'POST') return this.file(request, response);
      if (method === 'signIn') return sendJson(response, 200, await calls.signIn(request));
      const caller = await calls.authenticate(request);
      holder = caller.holder;
      sendJson(response, 200, await calls.run(method, request, caller, gone.signal));
    } catch (thrown) {
      const error = toApiError(gone.signal.aborted ? gone.signal.reason : thrown);
      recordDenial(context, holder, `console ${method ?? 'page'}`, error);
      if (error.code === 'INTERNAL') context.log.error({ err: thrown }, `${method} failed`);
      request.resume();
      const { code, message } = error;
      sendJson(response, HTTP_STATUS[code] ?? 500, { code, message });
    }
  }

  private file({ method, url = '', headers }: IncomingMessage, response: ServerResponse): void {
    const isRead = method === 'GET' || method === 'HEAD';
    const asset = isRead ? this.assets.get(url.split('?')[0] ?? '') : undefined;
    if (asset === undefined) throw new ApiError('NOT_FOUND', 'the console is at /');
    const about = { 'content-type': asset.type, 'cache-control': 'no-cache', etag: asset.tag };
    if (headers['if-none-match'] === asset.tag) response.writeHead(304, about).end();
    else response.writeHead(200, about).end(asset.body);
  }
}
