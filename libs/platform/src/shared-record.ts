import type { KV } from '@nats-io/kv';
import { isLostRace } from './bus/lost-race.js';

const VERSION = 1;

/** A JSON record in a service's bucket, which any of its replicas may change. */
export class SharedRecord<Fields extends object> {
  constructor(
    private readonly state: () => Promise<KV>,
    private readonly key: string,
    /** What it holds until it is first written. */
    private readonly initial: Fields,
    /** What is thrown if a newer Caravan has written it. */
    private readonly tooNew: () => Error,
  ) {}

  async read(): Promise<Fields> {
    return (await this.load()).fields;
  }

  /** Returns what was written. `edit` runs again whenever another replica has written first. */
  async change(edit: (fields: Fields) => Fields): Promise<Fields> {
    for (;;) {
      const { fields, previousSeq } = await this.load();
      const changed = edit(fields);
      const body = JSON.stringify({ version: VERSION, ...changed });
      try {
        await (await this.state()).put(this.key, body, { previousSeq });
        return changed;
      } catch (error) {
        if (!isLostRace(error)) throw error;
      }
    }
  }

  private async load(): Promise<{ fields: Fields; previousSeq: number }> {
    const entry = await (await this.state()).get(this.key);
    if (entry === null) return { fields: this.initial, previousSeq: 0 };
    const { version, ...fields } = entry.json<{ version: number }>();
    if (version !== VERSION) throw this.tooNew();
    return { fields: fields as Fields, previousSeq: entry.revision };
  }
}
