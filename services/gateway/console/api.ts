// The node's API, as gateway carries it to the page.
import type {
  ApplicationServiceService,
  ContactsApiServiceService,
  KeyServiceService,
  OperatorServiceService,
  PolicyApiServiceService,
} from '@caravan/contracts';
import { endSession, sessionSecret } from './session.js';

type Methods = typeof ApplicationServiceService &
  typeof ContactsApiServiceService &
  typeof KeyServiceService &
  typeof OperatorServiceService &
  typeof PolicyApiServiceService;

type Fields<T> = T extends Uint8Array
  ? T
  : T extends (infer Item)[]
    ? Fields<Item>[]
    : T extends object
      ? { [K in keyof T]?: Fields<T[K]> }
      : T;

type Request<M extends keyof Methods> = Fields<ReturnType<Methods[M]['requestDeserialize']>>;
type Response<M extends keyof Methods> = ReturnType<Methods[M]['responseDeserialize']>;

const PATIENCE_MS = 30_000;
const CHUNK_BYTES = 8192;

/** `code` is that of gRPC, or `NO_ANSWER`. */
class CallError extends Error {
  override readonly name = 'CallError';

  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

function replace(_key: string, value: unknown): unknown {
  if (!(value instanceof Uint8Array)) return value;
  let text = '';
  for (let at = 0; at < value.length; at += CHUNK_BYTES) {
    text += String.fromCharCode(...value.subarray(at, at + CHUNK_BYTES));
  }
  return { base64: btoa(text) };
}

function revive(_key: string, value: unknown): unknown {
  const base64 = (value as { base64?: unknown } | null)?.base64;
  if (typeof base64 !== 'string') return value;
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

export async function post<T>(method: string, request: object, waitMs = PATIENCE_MS): Promise<T> {
  const secret = sessionSecret();
  let answer: unknown;
  try {
    const response = await fetch(`api/${method}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', authorization: `Bearer ${secret ?? ''}` },
      body: JSON.stringify(request, replace),
      signal: AbortSignal.timeout(waitMs),
    });
    answer = JSON.parse(await response.text(), revive);
    if (response.ok) return answer as T;
  } catch {
    throw new CallError('NO_ANSWER', 'the node does not answer');
  }
  const { code = 'NO_ANSWER', message = 'the node does not answer' } = answer as Partial<CallError>;
  const isSessionOver = code === 'UNAUTHENTICATED' && method !== 'signIn';
  if (isSessionOver && secret === sessionSecret()) endSession(message);
  throw new CallError(code, message);
}

export function call<M extends keyof Methods>(
  method: M,
  request: Request<M>,
  waitMs?: number,
): Promise<Response<M>> {
  return post(method, request, waitMs);
}
