import type { IncomingMessage } from 'node:http';
import type { ApiCaller } from '../access/caller.js';
import { ApiError } from '../api-error.js';
import { invoke, type Area, type MethodShape } from '../area.js';
import { readJson } from './json.js';
import type { Sessions } from './sessions.js';

const SMALL_BYTES = 16 * 1024;
const SEND_BYTES = 512 * 1024;
/** 16 MiB, in base64. */
const FILE_BYTES = 22 * 2 ** 20;

/**
 * What the pages use, and the largest request of each. A session can do nothing else: it reads no
 * payload, changes no key, policy or grant, and cannot renew itself.
 */
const OPERATIONS = new Map(
  Object.entries({
    identify: SMALL_BYTES,
    getStatus: SMALL_BYTES,
    listContacts: SMALL_BYTES,
    explainRoute: SMALL_BYTES,
    showPolicy: SMALL_BYTES,
    listKeys: SMALL_BYTES,
    listBundles: SMALL_BYTES,
    traceBundle: SMALL_BYTES,
    cancelBundles: SMALL_BYTES,
    summariseDrops: SMALL_BYTES,
    readAudit: SMALL_BYTES,
    verifyAudit: SMALL_BYTES,
    inspectBundle: FILE_BYTES,
    send: SEND_BYTES,
  }),
);

/** By way of protobuf, so that an operation gets exactly what it could get over gRPC. */
function messageFrom(shape: MethodShape, fields: object): unknown {
  const { requestFrom } = shape as MethodShape & {
    readonly requestFrom: (fields: object) => never;
  };
  try {
    return shape.requestDeserialize(shape.requestSerialize(requestFrom(fields)));
  } catch (cause) {
    throw new ApiError('INVALID_ARGUMENT', 'a field of the request has the wrong type', { cause });
  }
}

const secretOf = ({ headers }: IncomingMessage): string =>
  /^Bearer ([\w-]{1,100})$/.exec(headers.authorization ?? '')?.[1] ?? '';

/** Carries the page's calls to the operations of the API. */
export class ConsoleCalls {
  constructor(
    private readonly sessions: Sessions,
    private readonly areas: readonly Area[],
  ) {}

  async signIn(request: IncomingMessage): Promise<unknown> {
    const { secret } = (await readJson(request, SMALL_BYTES)) as { secret?: unknown };
    if (typeof secret !== 'string')
      throw new ApiError('INVALID_ARGUMENT', "give the link's secret");
    return this.sessions.signIn(
      secret,
      secretOf(request),
      request.socket.remoteAddress ?? 'nowhere',
    );
  }

  authenticate(request: IncomingMessage): Promise<ApiCaller> {
    const secret = secretOf(request);
    if (secret !== '') return this.sessions.authenticate(secret);
    throw new ApiError('UNAUTHENTICATED', 'sign in with a link from `caravan console`');
  }

  async run(
    method: string,
    request: IncomingMessage,
    caller: ApiCaller,
    signal: AbortSignal,
  ): Promise<unknown> {
    if (method === 'signOut')
      return this.sessions.signOut(secretOf(request), caller).then(() => ({}));
    const maxBytes = OPERATIONS.get(method);
    const area = this.areas.find(({ definition }) => Object.hasOwn(definition, method));
    const shape = area?.definition[method];
    if (maxBytes === undefined || area === undefined || shape === undefined) {
      throw new ApiError('NOT_FOUND', `the console has no operation ${method}`);
    }
    const message = messageFrom(shape, await readJson(request, maxBytes));
    return invoke(area, method, message, caller, signal);
  }
}
