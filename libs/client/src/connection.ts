import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceError } from '@grpc/grpc-js';
import { Channel } from './channel.js';
import { readCredentials, type Credentials } from './credentials.js';
import { CaravanError, fromGrpc, isOutage, UnreachableError } from './errors.js';

export interface ConnectOptions {
  /** HOST:PORT. A function is asked again after each failure, for a node that may move. */
  readonly address: string | (() => string);
  /** A folder from `caravan access issue`, or what it holds. */
  readonly credentials: string | Credentials;
  /** How long a call waits for a node that is away or full. Default: 30,000. May be Infinity. */
  readonly patienceMs?: number | undefined;
  /** Told once for each outage that a call begins to wait out. */
  readonly onOutage?: ((error: CaravanError) => void) | undefined;
}

/** One method of a grpc-js service definition from ts-proto. */
export interface Method<Request, Response> {
  readonly path: string;
  /** Fills in what is left out, at every depth. Caravan's own definitions have it. */
  requestFrom?(fields: object): Request;
  requestSerialize(value: Request): Buffer;
  requestDeserialize(bytes: Buffer): Request;
  responseDeserialize(bytes: Buffer): Response;
}

type AnyMethod = Method<unknown, unknown>;

type Part<T> = T extends Uint8Array
  ? Uint8Array
  : T extends readonly (infer Member)[]
    ? readonly Part<Member>[]
    : T extends object
      ? Fields<T>
      : T;

/** Fields that are left out have their protobuf defaults, in nested messages too. */
export type Fields<T> = { readonly [K in keyof T]?: Part<T[K]> | undefined };

export type Stubs<S extends Record<string, AnyMethod>> = {
  readonly [K in keyof S]: (
    request?: Fields<ReturnType<S[K]['requestDeserialize']>>,
    timeoutMs?: number,
  ) => Promise<ReturnType<S[K]['responseDeserialize']>>;
};

const DEFAULT_PATIENCE_MS = 30_000;
const CALL_TIMEOUT_MS = 60_000;
const FIRST_PAUSE_MS = 50;

function complete<Request>(method: Method<Request, unknown>, fields: Fields<Request>): Buffer {
  return method.requestSerialize(method.requestFrom?.(fields) ?? (fields as Request));
}

/** A connection to a node's API, which is made again whenever it is lost. */
export class Connection {
  readonly patienceMs: number;
  private readonly closing = new AbortController();
  private readonly channel: Channel;

  constructor(private readonly options: ConnectOptions) {
    const { address, credentials } = options;
    if (!address || !credentials) {
      const message = 'give `address` and `credentials`, as `caravan access issue` prints them';
      throw new CaravanError('INVALID_ARGUMENT', message);
    }
    this.patienceMs = options.patienceMs ?? DEFAULT_PATIENCE_MS;
    this.channel = new Channel(
      typeof address === 'string' ? () => address : address,
      typeof credentials === 'string' ? readCredentials(credentials) : credentials,
    );
    setMaxListeners(0, this.closing.signal);
  }

  get address(): string {
    return this.channel.address;
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /**
   * A function for each unary method of a service. All wait for a node that cannot be reached. Only
   * those named as `repeatable` are also repeated after a failure that may have had an effect.
   */
  stubs<S extends Record<string, AnyMethod>>(
    definition: S,
    repeatable: readonly (keyof S)[] = [],
  ): Stubs<S> {
    const entries = Object.entries(definition).map(([name, method]) => [
      name,
      (request = {}, timeoutMs?: number) =>
        this.persist(
          () => this.call(method, request, timeoutMs),
          repeatable.includes(name) ? isOutage : (error) => error instanceof UnreachableError,
        ),
    ]);
    return Object.fromEntries(entries) as Stubs<S>;
  }

  /** Repeats an attempt through an outage, for as long as the patience lasts. */
  async persist<T>(
    attempt: () => Promise<T>,
    mayRepeat: (error: unknown) => boolean = isOutage,
  ): Promise<T> {
    let giveUpAt: number | undefined;
    for (let failures = 0; ; failures++) {
      try {
        if (this.closed.aborted) break;
        return await attempt();
      } catch (error) {
        giveUpAt ??= performance.now() + this.patienceMs;
        if (this.closed.aborted) break;
        if (!mayRepeat(error) || performance.now() >= giveUpAt) throw error;
        if (failures === 3 && error instanceof CaravanError) this.options.onOutage?.(error);
        await sleep(Math.min(500, FIRST_PAUSE_MS * 2 ** failures));
        this.channel.followNode();
      }
    }
    throw new CaravanError('CANCELLED', 'the client was closed');
  }

  /** One attempt at a unary call. */
  call<Request, Response>(
    method: Method<Request, Response>,
    request: Fields<Request>,
    timeoutMs = CALL_TIMEOUT_MS,
  ): Promise<Response> {
    const { client, address } = this.channel;
    return new Promise((resolve, reject) => {
      const call = client.makeUnaryRequest(
        method.path,
        (fields) => complete(method, fields),
        method.responseDeserialize,
        request,
        { deadline: Date.now() + timeoutMs },
        (error, response) => {
          release();
          if (error) reject(fromGrpc(error, address));
          else resolve(response as Response);
        },
      );
      const release = this.cancelOn(call);
    });
  }

  /**
   * Streams the answers of a call, and makes the call again after an outage. `request` is asked each
   * time. The patience starts afresh whenever an answer has come.
   */
  async *follow<Request, Response>(
    method: Method<Request, Response>,
    request: () => Fields<Request>,
    signal?: AbortSignal,
  ): AsyncGenerator<Response> {
    const mayRepeat = (error: unknown): boolean => !signal?.aborted && isOutage(error);
    for (;;) {
      const [answers, first] = await this.persist(async () => {
        const opened = this.read(method, request(), signal);
        return [opened, await opened.next()] as const;
      }, mayRepeat);
      try {
        if (!first.done) yield first.value;
        return yield* answers;
      } catch (error) {
        if (!mayRepeat(error)) throw error;
        await sleep(FIRST_PAUSE_MS);
      } finally {
        await answers.return(undefined);
      }
    }
  }

  private async *read<Request, Response>(
    method: Method<Request, Response>,
    request: Fields<Request>,
    signal?: AbortSignal,
  ): AsyncGenerator<Response> {
    const { client, address } = this.channel;
    const call = client.makeServerStreamRequest(
      method.path,
      (fields) => complete(method, fields),
      method.responseDeserialize,
      request,
    );
    call.on('error', () => undefined); // Cancelling raises one after the loop has ended.
    const release = this.cancelOn(call, signal);
    try {
      yield* call as AsyncIterable<Response>;
    } catch (error) {
      throw fromGrpc(error as ServiceError, address);
    } finally {
      release();
      call.cancel();
    }
  }

  /** One attempt at a call that streams its requests. */
  async write<Request, Response>(
    method: Method<Request, Response>,
    requests: AsyncIterable<Fields<Request>>,
  ): Promise<Response> {
    const { client, address } = this.channel;
    let ended = false;
    let wake = (): void => undefined;
    let settle: (error: ServiceError | null, response?: Response) => void;
    const answer = new Promise<Response>((resolve, reject) => {
      settle = (error, response) => {
        ended = true;
        wake();
        if (error) reject(fromGrpc(error, address));
        else resolve(response as Response);
      };
    });
    answer.catch(() => undefined); // It is awaited below, unless the requests fail first.
    const call = client.makeClientStreamRequest(
      method.path,
      (fields: Fields<Request>) => complete(method, fields),
      method.responseDeserialize,
      (error, response) => settle(error, response),
    );
    const release = this.cancelOn(call);
    try {
      for await (const request of requests) {
        if (!ended) await new Promise<void>((resolve) => call.write(request, (wake = resolve)));
        if (ended) break;
      }
      call.end();
      return await answer;
    } finally {
      release();
      call.cancel();
    }
  }

  close(): void {
    this.closing.abort();
    this.channel.close();
  }

  private cancelOn(call: { cancel(): void }, signal?: AbortSignal): () => void {
    const cancel = (): void => call.cancel();
    const signals = signal ? [signal, this.closed] : [this.closed];
    for (const each of signals) each.addEventListener('abort', cancel);
    if (signal?.aborted) cancel();
    return () => signals.forEach((each) => each.removeEventListener('abort', cancel));
  }
}
