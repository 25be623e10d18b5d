import { RecordLabel } from '@caravan/contracts';
import { isBusOutage, natsCanFlush, streamApi, type ServiceContext } from '@caravan/platform';
import {
  jetstream,
  JetStreamApiCodes,
  JetStreamApiError,
  type Consumer,
  type JetStreamClient,
} from '@nats-io/jetstream';
import { headers, type MsgHdrs } from '@nats-io/transport-node';
import { inGroups, TRIPS_AT_ONCE } from './groups.js';
import { hasApiCode, readMessage, refuseNewer, STORE_VERSION } from './streams.js';

const LABEL_HEADER = 'Caravan-Label';
const SCAN_PAGE = 2000;
const WRITE_TIMEOUT_MS = 4000;
const FIRST_SCAN_TIMEOUT_MS = 1000;

export interface Entry {
  readonly seq: number;
  readonly label: RecordLabel;
}

/**
 * The store's stream, with one writer. Every write names the sequence number that it must follow,
 * so the first write of a replica that was paused and replaced fails. One that is sent behind it can
 * fit by chance, so a write counts only if all before it did. Any failure breaks the journal, and
 * the index is built afresh from disk.
 */
export class Journal {
  /** Every write up to this one is known to be this journal's own. */
  writtenSeq = 0;
  private readonly client: JetStreamClient;
  private readonly stream: string;
  private readonly subject: string;
  private lastSeq = 0;
  private isBroken = false;
  private lastWrite: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: ServiceContext,
    private readonly onBroken: (error: unknown) => void,
  ) {
    this.client = jetstream(context.bus.connection, { timeout: WRITE_TIMEOUT_MS });
    this.stream = context.bus.names.stream('store');
    this.subject = `${context.bus.names.streamSubject('store')}.record`;
  }

  /** After a kill, NATS before 2.10 brings back even what it deleted a moment ago. */
  get forgetsDeletions(): boolean {
    return !natsCanFlush(this.context.bus.connection.info?.version ?? '');
  }

  /** Fences off any earlier writer, then yields what the stream holds, oldest first. */
  async *takeOver(): AsyncGenerator<Entry> {
    const empty = labelled(RecordLabel.create({ version: STORE_VERSION }));
    this.lastSeq = (await this.client.publish(this.subject, '', { headers: empty })).seq;
    this.writtenSeq = this.lastSeq;
    const consumer = await this.openScan();
    try {
      for (let reached = 0; reached < this.lastSeq;) {
        const before = reached;
        const page = await consumer.fetch({ max_messages: SCAN_PAGE, expires: 5000 });
        for await (const message of page) {
          reached = message.seq;
          yield { seq: message.seq, label: this.labelOf(message.subject, message.headers) };
          if (reached >= this.lastSeq) break;
        }
        if (reached === before) throw new Error('the store stopped answering while it was read');
      }
    } finally {
      await consumer.delete().catch(() => false);
    }
  }

  /** The sequence number is known at once. The record is on disk when `written` resolves. */
  append(label: RecordLabel, body?: Uint8Array): { seq: number; written: Promise<unknown> } {
    const options = { headers: labelled(label), expect: { lastSequence: this.lastSeq } };
    const publish = async (): Promise<unknown> => this.client.publish(this.subject, body, options);
    const seq = ++this.lastSeq;
    const both = Promise.all([this.lastWrite, this.isBroken || publish()]);
    this.lastWrite = this.watched(both.then(() => (this.writtenSeq = seq)));
    this.lastWrite.catch(() => (this.isBroken = true));
    return { seq, written: this.lastWrite };
  }

  /** Resolves once everything appended so far is on disk. */
  flushed(): Promise<unknown> {
    return this.lastWrite;
  }

  /** Proves that no other replica has taken over. */
  async confirmOwnership(): Promise<void> {
    const { streams } = await streamApi(this.context.bus);
    const { state } = await streams.info(this.stream);
    if (state.last_seq > this.writtenSeq) await this.flushed();
    if (state.last_seq <= this.writtenSeq) return;
    const error = new Error('another replica has taken over the store');
    this.onBroken(error);
    throw error;
  }

  async read(seq: number): Promise<Uint8Array | undefined> {
    return (await readMessage(this.context, 'store', seq))?.data;
  }

  delete(seqs: readonly number[]): Promise<unknown> {
    const attempt = async (): Promise<void> => {
      const { streams } = await streamApi(this.context.bus);
      const remove = (seq: number): Promise<unknown> =>
        streams.deleteMessage(this.stream, seq, false).catch((error: unknown) => {
          if (!isAlreadyGone(error)) throw error;
        });
      for (const group of inGroups(seqs, TRIPS_AT_ONCE)) await Promise.all(group.map(remove));
    };
    return this.watched(attempt());
  }

  /** A cluster may give the consumer to a server that has just died, and then never answers. */
  private async openScan(timeout = FIRST_SCAN_TIMEOUT_MS): Promise<Consumer> {
    const { consumers } = jetstream(this.context.bus.connection, { timeout });
    try {
      return await consumers.get(this.stream, { headers_only: true });
    } catch (error) {
      if (timeout >= WRITE_TIMEOUT_MS || !isBusOutage(error)) throw error;
      return this.openScan(timeout + FIRST_SCAN_TIMEOUT_MS);
    }
  }

  private watched(operation: Promise<unknown>): Promise<unknown> {
    operation.catch(this.onBroken);
    return operation;
  }

  /**
   * Whoever may read some stream can have the server send its messages to any subject. They keep
   * their own subject or name their stream in a header, and count as empty here.
   */
  private labelOf(subject: string, found: MsgHdrs | undefined): RecordLabel {
    const ours = subject === this.subject && found !== undefined && !found.has('Nats-Stream');
    const label = RecordLabel.decode(Buffer.from(ours ? found.get(LABEL_HEADER) : '', 'base64'));
    refuseNewer(label.version);
    return label;
  }
}

function labelled(label: RecordLabel): MsgHdrs {
  const result = headers();
  result.set(LABEL_HEADER, Buffer.from(RecordLabel.encode(label).finish()).toString('base64'));
  return result;
}

function isAlreadyGone(error: unknown): boolean {
  if (hasApiCode(error, JetStreamApiCodes.NoMessageFound)) return true;
  return error instanceof JetStreamApiError && /no message found|not found$/.test(error.message);
}
