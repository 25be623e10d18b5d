import { RecordLabel, RollBody } from '@caravan/contracts';
import { inGroups } from './groups.js';
import type { Journal } from './journal.js';
import type { StoreRecord } from './shelf.js';
import { STORE_VERSION } from './streams.js';

/** A longer roll is written less often, so that a backlog adds little to each second's work. */
const RECORDS_PER_TICK = 10_000;
/** So many fit a bus message. The records after them are left to the server's own memory. */
const MOST_RUNS = 50_000;
/** So many fit a header. */
const ENDS_IN_A_NOTICE = 1024;

/** Ascending numbers as a roll has them, and the last number for which that is the whole truth. */
export function toRuns(seqs: Iterable<number>, through: number): RollBody & { through: number } {
  const [gaps, lengths]: [number[], number[]] = [[], []];
  let last = 0;
  for (const seq of seqs) {
    if (seq > through) break;
    if (seq === last + 1 && last > 0) lengths[lengths.length - 1]!++;
    else if (gaps.length === MOST_RUNS) return { gaps, lengths, through: last };
    else {
      gaps.push(seq - last - 1);
      lengths.push(1);
    }
    last = seq;
  }
  return { gaps, lengths, through };
}

export function fromRuns({ gaps, lengths }: RollBody): Set<number> {
  const seqs = new Set<number>();
  let last = 0;
  gaps.forEach((gap, run) => {
    last += gap;
    for (let left = lengths[run] ?? 0; left > 0; left--) seqs.add(++last);
  });
  return seqs;
}

/**
 * Deletes records for good. NATS can bring deleted messages back after a kill: it keeps the note of
 * a deletion only while the file with that note has a message left. So the store says itself what
 * is gone, in a notice at once or in the next roll, which lists the records that are left.
 */
export class Roll {
  /** In ascending order. */
  private readonly records = new Set<number>();
  /** Messages that only say what is gone. They stay until a roll says it too. */
  private notes: number[] = [];
  private isOutdated = false;
  private ticks = 0;

  constructor(private readonly journal: Journal) {}

  enter(seq: number): void {
    this.records.add(seq);
  }

  supersede(note: number): void {
    this.notes.push(note);
    this.isOutdated = true;
  }

  /** Without a notice, a killed server can bring the records back until the next roll. */
  async end(records: readonly StoreRecord[], { notice }: { notice: boolean }): Promise<void> {
    if (records.length === 0) return;
    const seqs = records.map(({ seq }) => seq);
    // A deletion can overtake a write, and what was written before may be these items' new copy.
    await this.journal.flushed();
    const notices = notice ? await this.giveNotice(seqs) : [];
    for (const seq of seqs) this.records.delete(seq);
    for (const seq of [...notices, ...records.flatMap(({ strikes }) => strikes)]) {
      this.notes.push(seq);
    }
    this.isOutdated = true;
    await this.journal.delete(seqs);
  }

  async tick(): Promise<void> {
    if (!this.isOutdated || ++this.ticks * RECORDS_PER_TICK < this.records.size) return;
    // A later write may yet fail, and leave its number to a record of another replica.
    const { through, ...runs } = toRuns(this.records, this.journal.writtenSeq);
    const label = RecordLabel.create({ version: STORE_VERSION, rollThrough: through });
    const { seq, written } = this.journal.append(label, RollBody.encode(runs).finish());
    const superseded = this.notes;
    [this.notes, this.isOutdated, this.ticks] = [[seq], false, 0];
    await written;
    await this.journal.delete(superseded);
  }

  /** Those of the entered records that the roll in this message has as gone. */
  async absentFrom(seq: number, through: number): Promise<number[]> {
    const body = await this.journal.read(seq);
    if (body === undefined) return [];
    const listed = fromRuns(RollBody.decode(body));
    return [...this.records].filter((record) => record <= through && !listed.has(record));
  }

  private async giveNotice(seqs: readonly number[]): Promise<number[]> {
    const notices = [...inGroups(seqs, ENDS_IN_A_NOTICE)].map(
      (ends) => this.journal.append(RecordLabel.create({ version: STORE_VERSION, ends })).seq,
    );
    await this.journal.flushed();
    return notices;
  }
}
