// nats.js makes an error, with its stack, for every request that succeeds. And its requests refer to
// their replies, which V8 therefore keeps until a full collection: a Map's discarded tables stay
// linked to each other, with their entries.
import { RequestError, TimeoutError, type Msg } from '@nats-io/transport-node';
import type { NatsConnectionImpl } from '@nats-io/transport-node/lib/nats-base-client.js';

type Request = Parameters<NatsConnectionImpl['protocol']['request']>[0];

const DEFAULT_TIMEOUT_MS = 1000;

/** What nats.js hands a reply or a failure to. It lets go of its caller once it has ended. */
class Pending implements Request {
  received = 0;
  private readonly timer: NodeJS.Timeout;

  constructor(
    readonly token: string,
    readonly requestSubject: string,
    timeoutMs: number,
    private readonly table: { cancel(request: Request): void },
    private caller: { resolve(reply: Msg): void; reject(error: Error): void } | undefined,
  ) {
    this.timer = setTimeout(Pending.expire, timeoutMs, this);
  }

  private static expire(this: void, request: Pending): void {
    request.cancel(new TimeoutError());
  }

  resolver(error: Error | null, reply: Msg): void {
    if (error) this.cancel(new RequestError(error.message, { cause: error }));
    else this.end()?.resolve(reply);
  }

  cancel(error: Error = new RequestError('cancelled')): void {
    this.end()?.reject(error);
  }

  private end(): Pending['caller'] {
    const { caller } = this;
    this.caller = undefined;
    clearTimeout(this.timer);
    this.table.cancel(this);
    return caller;
  }
}

/** Replaces `request` with one that answers and fails in the same ways. */
export function useLeanRequests(connection: NatsConnectionImpl): void {
  const { protocol } = connection;
  const table = protocol.muxSubscriptions;
  const original = connection.request.bind(connection);
  let count = 0;
  connection.request = (subject, data, options) => {
    if (options?.noMux || connection.isClosed() || connection.isDraining()) {
      return original(subject, data, options);
    }
    return new Promise((resolve, reject) => {
      const timeoutMs = options?.timeout || DEFAULT_TIMEOUT_MS;
      const request = new Pending(String(count++), subject, timeoutMs, table, { resolve, reject });
      protocol.request(request);
      try {
        const reply = table.baseInbox + request.token;
        connection.publish(subject, data, { reply, headers: options?.headers });
      } catch (error) {
        request.cancel(error as Error);
      }
    });
  };
}
