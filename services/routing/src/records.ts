// The service's records in its bucket. Each has a version, and is changed only by compare-and-set.
import { isLostRace, type ServiceContext } from '@caravan/platform';

const RECORD_VERSION = 1;

/** A newer Caravan has written the record, which is left as it is. */
export class NewerRecordError extends Error {
  override readonly name = 'NewerRecordError';
}

export interface Stored<T> {
  readonly value: T | undefined;
  /** 0 if there is no record. */
  readonly seq: number;
}

export async function readRecord<T>(context: ServiceContext, key: string): Promise<Stored<T>> {
  const entry = await (await context.state()).get(key);
  const value = entry?.operation === 'PUT' ? entry.json<T & { version: number }>() : undefined;
  if (value && value.version !== RECORD_VERSION) {
    const message = `routing waits, since its record "${key}" was stored by a newer Caravan`;
    context.alarms.raise(`${key}-unreadable`, message);
    throw new NewerRecordError(message);
  }
  context.alarms.clear(`${key}-unreadable`);
  return { value, seq: entry?.revision ?? 0 };
}

/** False if another replica has written the record since it was read. */
export async function writeRecord(
  context: ServiceContext,
  key: string,
  value: object,
  previousSeq: number,
): Promise<boolean> {
  const record = JSON.stringify({ ...value, version: RECORD_VERSION });
  try {
    await (await context.state()).put(key, record, { previousSeq });
    return true;
  } catch (error) {
    if (isLostRace(error)) return false;
    throw error;
  }
}
