import { headers, type Msg, type NatsConnection, type Subscription } from '@nats-io/transport-node';
import type { Logger } from '../log.js';
import type { BusNames } from './layout.js';

interface Codec<T> {
  encode(message: T): { finish(): Uint8Array };
  decode(bytes: Uint8Array): T;
}

/** A generic service definition from ts-proto. */
export interface Contract {
  readonly name: string;
  readonly methods: Readonly<Record<string, Method>>;
}

interface Method {
  readonly name: string;
  readonly requestType: Codec<unknown>;
  readonly responseType: Codec<unknown>;
}

type RequestOf<M extends Method> = ReturnType<M['requestType']['decode']>;
type ResponseOf<M extends Method> = ReturnType<M['responseType']['decode']>;

export type Handlers<C extends Contract> = {
  readonly [K in keyof C['methods']]: (
    request: RequestOf<C['methods'][K]>,
  ) => Promise<ResponseOf<C['methods'][K]>> | ResponseOf<C['methods'][K]>;
};

export type Caller<C extends Contract> = {
  readonly [K in keyof C['methods']]: (
    request: RequestOf<C['methods'][K]>,
    timeoutMs?: number,
  ) => Promise<ResponseOf<C['methods'][K]>>;
};

export interface Serving {
  /** Takes no more requests, and waits for those under way. */
  stop(): Promise<void>;
}

/** The call got no answer, or the service failed. It may or may not have taken effect. */
export class BusCallError extends Error {
  override readonly name = 'BusCallError';
}

/** Thrown by a handler, and again at its caller: the request is wrong, and repeating it is no use. */
export class InvalidRequestError extends Error {
  override readonly name = 'InvalidRequestError';
}

const DEFAULT_TIMEOUT_MS = 5000;
const FAILURE_HEADER = 'Caravan-Failure';

/** Protobuf requests, replies and announcements over NATS. */
export class Bus {
  constructor(
    readonly connection: NatsConnection,
    readonly names: BusNames,
    private readonly log: Logger,
  ) {}

  caller<C extends Contract>(contract: C): Caller<C> {
    const entries = Object.entries(contract.methods).map(([key, method]) => [
      key,
      (request: unknown, timeoutMs = DEFAULT_TIMEOUT_MS) =>
        this.call(contract, method, request, timeoutMs),
    ]);
    return Object.fromEntries(entries) as Caller<C>;
  }

  /** Asks every replica that serves the contract with `everyReplica`, and returns what comes in time. */
  async gather<C extends Contract, K extends keyof C['methods'] & string>(
    contract: C,
    key: K,
    request: RequestOf<C['methods'][K]>,
    waitMs: number,
  ): Promise<ResponseOf<C['methods'][K]>[]> {
    const method = contract.methods[key] as Method;
    const replies = await this.connection.requestMany(
      this.names.method(contract.name, method.name),
      method.requestType.encode(request).finish(),
      { strategy: 'timer', maxWait: waitMs },
    );
    const responses: unknown[] = [];
    for await (const reply of replies) {
      if (!reply.headers?.has(FAILURE_HEADER))
        responses.push(method.responseType.decode(reply.data));
    }
    return responses as ResponseOf<C['methods'][K]>[];
  }

  /** Handlers start in the order of arrival and run concurrently. Replicas share the requests. */
  serve<C extends Contract>(
    contract: C,
    handlers: Handlers<C>,
    { everyReplica = false } = {},
  ): Serving {
    const running = new Set<Promise<void>>();
    const subscriptions = Object.entries(contract.methods).map(([key, method]) => {
      const handle = handlers[key] as (request: unknown) => unknown;
      return this.connection.subscribe(this.names.method(contract.name, method.name), {
        queue: everyReplica ? undefined : 'replicas',
        callback: (error, message) => {
          if (error) return this.log.error({ err: error }, `cannot serve ${method.name}`);
          // The server can be made to send stored bytes to any subject, but not with such a reply
          // subject. Nor may a caller aim this service's answer at a subject that it cannot reach.
          if (!message.reply?.startsWith(this.names.inbox())) return;
          const answer = this.answer(method, handle, message).finally(() => running.delete(answer));
          running.add(answer);
        },
      });
    });
    return {
      stop: async () => {
        await Promise.allSettled(subscriptions.map((subscription) => subscription.drain()));
        await Promise.all(running);
      },
    };
  }

  /** Tells whoever is listening now. Listeners must not depend on hearing it. */
  announce(event: string): void {
    this.connection.publish(this.names.event(event));
  }

  hear(event: string, listener: () => void): Subscription {
    return this.connection.subscribe(this.names.event(event), { callback: () => listener() });
  }

  private async call(
    contract: Contract,
    method: Method,
    request: unknown,
    timeout: number,
  ): Promise<unknown> {
    const subject = this.names.method(contract.name, method.name);
    const body = method.requestType.encode(request).finish();
    let reply: Msg;
    try {
      reply = await this.connection.request(subject, body, { timeout });
    } catch (cause) {
      throw new BusCallError(`${contract.name} does not answer ${method.name}`, { cause });
    }
    const failure = reply.headers?.get(FAILURE_HEADER);
    if (failure === 'invalid') throw new InvalidRequestError(reply.string());
    if (failure) throw new BusCallError(`${contract.name}.${method.name}: ${reply.string()}`);
    return method.responseType.decode(reply.data);
  }

  private async answer(
    method: Method,
    handle: (request: unknown) => unknown,
    message: Msg,
  ): Promise<void> {
    try {
      const response = await handle(method.requestType.decode(message.data));
      message.respond(method.responseType.encode(response).finish());
    } catch (error) {
      const invalid = error instanceof InvalidRequestError;
      if (!invalid) this.log.warn({ err: error }, `${method.name} failed`);
      if (this.connection.isClosed()) return;
      const failure = headers();
      failure.set(FAILURE_HEADER, invalid ? 'invalid' : 'failed');
      message.respond(error instanceof Error ? error.message : String(error), { headers: failure });
    }
  }
}
