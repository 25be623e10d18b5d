import { encodeMessage, type Encoder } from '@caravan/contracts';
import { headers, type Msg, type NatsConnection, type Subscription } from '@nats-io/transport-node';
import { messageOf } from '../error-message.js';
import type { Logger } from '../log.js';
import { CallsUnderWay } from './calls-under-way.js';
import {
  BUS_ROLES,
  SERVICE_NAMES,
  servingEvent,
  type BusNames,
  type ServiceName,
} from './layout.js';
import { isBusOutage } from './outage.js';

interface Codec<T> extends Encoder<T> {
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
  /** False while the connection is lost. */
  connected = true;
  private readonly callsUnderWay = new CallsUnderWay();
  private readonly called = new Set<string>();
  /** The events that say what this replica serves. */
  private readonly serving = new Set<string>();

  constructor(
    readonly connection: NatsConnection,
    readonly names: BusNames,
    private readonly service: ServiceName,
    private readonly log: Logger,
  ) {
    void this.followConnection();
  }

  caller<C extends Contract>(contract: C): Caller<C> {
    const event = servingEvent(contract.name);
    if (BUS_ROLES[this.service].hears.includes(event) && !this.called.has(contract.name)) {
      this.called.add(contract.name);
      this.hear(event, () => this.callsUnderWay.replicaCame(contract.name));
    }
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
    const body = encodeMessage(method.requestType, request);
    const responses: unknown[] = [];
    const ask = async (service: ServiceName): Promise<void> => {
      const subject = this.names.methodOf(service, contract.name, method.name);
      const options = { strategy: 'timer', maxWait: waitMs } as const;
      for await (const reply of await this.connection.requestMany(subject, body, options)) {
        if (reply.headers?.has(FAILURE_HEADER)) continue;
        responses.push(method.responseType.decode(reply.data));
      }
    };
    await Promise.allSettled(SERVICE_NAMES.map(ask));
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
      const subject = everyReplica
        ? this.names.methodOf(this.service, contract.name, method.name)
        : this.names.method(contract.name, method.name);
      return this.connection.subscribe(subject, {
        queue: everyReplica ? undefined : 'replicas',
        callback: (error, message) => {
          if (error) return this.log.error({ err: error }, `cannot serve ${method.name}`);
          if (!message.reply) return;
          const answer = this.answer(method, handle, message).finally(() => running.delete(answer));
          running.add(answer);
        },
      });
    });
    const event = servingEvent(contract.name);
    if (BUS_ROLES[this.service].announces.includes(event)) {
      this.serving.add(event);
      this.announce(event);
    }
    return {
      stop: async () => {
        this.serving.delete(event);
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

  private async followConnection(): Promise<void> {
    for await (const status of this.connection.status()) {
      if (status.type === 'disconnect') {
        this.connected = false;
        this.log.warn(`lost the bus at ${status.server}`);
        this.callsUnderWay.busLost();
      } else if (status.type === 'reconnect') {
        this.connected = true;
        this.log.info(`the bus is back, at ${status.server}`);
        if (!this.connection.isClosed()) this.serving.forEach((event) => this.announce(event));
      } else if (status.type === 'error') {
        this.log.warn({ err: status.error }, 'the bus reports');
      }
    }
    this.connected = false;
  }

  private request(
    contract: string,
    subject: string,
    body: Uint8Array,
    timeout: number,
  ): Promise<Msg> {
    return new Promise((resolve, reject) => {
      if (!this.connected) throw new Error('the bus is away');
      const ended = this.callsUnderWay.add({ contract, timeoutMs: timeout, fail: reject });
      void this.connection.request(subject, body, { timeout }).then(resolve, reject).finally(ended);
    });
  }

  private async call(
    contract: Contract,
    method: Method,
    request: unknown,
    timeout: number,
  ): Promise<unknown> {
    const subject = this.names.method(contract.name, method.name);
    const body = encodeMessage(method.requestType, request);
    let reply: Msg;
    try {
      reply = await this.request(contract.name, subject, body, timeout);
    } catch (cause) {
      throw new BusCallError(`${contract.name} does not answer ${method.name}`, { cause });
    }
    const failure = reply.headers?.get(FAILURE_HEADER);
    if (failure === 'invalid') throw new InvalidRequestError(reply.string());
    if (!failure) return method.responseType.decode(reply.data);
    const cause = failure === 'outage' ? new Error('the bus is away at the other end') : undefined;
    throw new BusCallError(`${contract.name}.${method.name}: ${reply.string()}`, { cause });
  }

  private async answer(
    method: Method,
    handle: (request: unknown) => unknown,
    message: Msg,
  ): Promise<void> {
    try {
      const response = await handle(method.requestType.decode(message.data));
      message.respond(encodeMessage(method.responseType, response));
    } catch (error) {
      const invalid = error instanceof InvalidRequestError;
      if (!invalid) this.log.warn({ err: error }, `${method.name} failed`);
      if (this.connection.isClosed()) return;
      const failure = headers();
      failure.set(FAILURE_HEADER, invalid ? 'invalid' : isBusOutage(error) ? 'outage' : 'failed');
      message.respond(messageOf(error), { headers: failure });
    }
  }
}
