import { once } from 'node:events';
import type { ServiceContext } from '@caravan/platform';
import {
  status,
  type sendUnaryData,
  type ServerDuplexStream,
  type StatusObject,
  type UntypedHandleCall,
} from '@grpc/grpc-js';
import type { ApiCaller, Identity } from '../access/caller.js';
import { recordDenial } from '../access/denials.js';
import type { AccessRegister } from '../access/register.js';
import { ApiError, toApiError } from '../api-error.js';
import { invoke, type Area, type MethodShape } from '../area.js';

/** Any of the four kinds of call. The method's shape says which parts it has. */
type Call = ServerDuplexStream<unknown, unknown> & { readonly request?: unknown };

const RECHECK_MS = 1000;
/** They travel in a header. */
const MAX_DETAILS_LENGTH = 2000;

function identityOf(call: Call): Identity {
  const certificate = call.getAuthContext().sslPeerCertificate;
  if (certificate === undefined) throw new ApiError('UNAUTHENTICATED', 'no certificate was shown');
  const validUntilMs = Date.parse(certificate.valid_to);
  // A connection can outlast the certificate that it was made with.
  if (validUntilMs < Date.now()) {
    throw new ApiError('UNAUTHENTICATED', `the certificate expired on ${certificate.valid_to}`);
  }
  const fingerprint = certificate.fingerprint256.replaceAll(':', '').toLowerCase();
  return { holder: String(certificate.subject.CN), fingerprint, validUntilMs };
}

function fail(call: Call, reply: sendUnaryData<unknown> | undefined, error: ApiError): void {
  const details = error.message.slice(0, MAX_DETAILS_LENGTH);
  const failure: Partial<StatusObject> = { code: status[error.code], details };
  if (reply) reply(failure);
  else call.emit('error', failure);
}

async function writeAll(call: Call, responses: unknown, signal: AbortSignal): Promise<void> {
  for await (const response of responses as AsyncIterable<unknown>) {
    signal.throwIfAborted();
    if (!call.write(response)) await once(call, 'drain', { signal });
  }
  signal.throwIfAborted();
  call.end();
}

/** Carries gRPC calls to operations, for callers whose certificate has been granted access. */
export class Calls {
  private readonly running = new Map<Promise<void>, { shape: MethodShape; end: AbortController }>();

  constructor(
    private readonly context: ServiceContext,
    private readonly register: AccessRegister,
  ) {}

  handler(area: Area, method: string, shape: MethodShape): UntypedHandleCall {
    return ((call: Call, reply?: sendUnaryData<unknown>) => {
      const end = new AbortController();
      call.on('cancelled', () => end.abort(new ApiError('CANCELLED', 'the caller has gone')));
      const done = this.run(area, method, shape, call, reply, end).finally(() =>
        this.running.delete(done),
      );
      this.running.set(done, { shape, end });
    }) as UntypedHandleCall;
  }

  /** Puts a library's own handler behind the same authentication. */
  guard(handle: UntypedHandleCall): UntypedHandleCall {
    return ((call: Call, reply?: sendUnaryData<unknown>) => {
      const admit = async (): Promise<void> => {
        await this.register.authenticate(identityOf(call));
        (handle as (call: Call, reply?: sendUnaryData<unknown>) => void)(call, reply);
      };
      admit().catch((thrown: unknown) => fail(call, reply, toApiError(thrown)));
    }) as UntypedHandleCall;
  }

  /** Ends the calls that would never end by themselves, and gives the others time to finish. */
  async drain(graceMs: number): Promise<void> {
    const stopping = new ApiError('UNAVAILABLE', 'the gateway is stopping');
    for (const { shape, end } of this.running.values()) {
      if (shape.responseStream) end.abort(stopping);
    }
    const grace = setTimeout(() => this.running.forEach(({ end }) => end.abort(stopping)), graceMs);
    await Promise.all(this.running.keys());
    clearTimeout(grace);
  }

  private async run(
    area: Area,
    method: string,
    shape: MethodShape,
    call: Call,
    reply: sendUnaryData<unknown> | undefined,
    end: AbortController,
  ): Promise<void> {
    const { signal } = end;
    let holder = 'unknown';
    let watch: NodeJS.Timeout | undefined;
    try {
      const identity = identityOf(call);
      holder = identity.holder;
      const caller = await this.register.authenticate(identity);
      if (shape.requestStream || shape.responseStream) watch = this.watch(identity, caller, end);
      if (shape.requestStream) signal.addEventListener('abort', () => call.push(null));
      const request = shape.requestStream
        ? call.iterator({ destroyOnReturn: false })
        : call.request;
      const trace = call.metadata.get('traceparent')[0]?.toString();
      const result = invoke(area, method, request, caller, signal, trace);
      if (reply) reply(null, await result);
      else await writeAll(call, result, signal);
    } catch (thrown) {
      const error = toApiError(signal.aborted ? signal.reason : thrown);
      recordDenial(this.context, holder, method, error);
      if (error.code === 'INTERNAL') this.context.log.error({ err: thrown }, `${method} failed`);
      fail(call, reply, error);
    } finally {
      clearInterval(watch);
    }
  }

  /** A stream ends as soon as the grant that it began under does. */
  private watch(identity: Identity, caller: ApiCaller, end: AbortController): NodeJS.Timeout {
    const recheck = async (): Promise<void> => {
      try {
        const now = await this.register.authenticate(identity);
        if (now.role === caller.role && String(now.endpoints) === String(caller.endpoints)) return;
        end.abort(new ApiError('UNAVAILABLE', 'the grant has changed; call again'));
      } catch (error) {
        if (toApiError(error).code === 'UNAUTHENTICATED') end.abort(error);
      }
    };
    return setInterval(() => void recheck(), RECHECK_MS);
  }
}
