// An ID holds its bundle's creation time, so a search by ID reads few records of a large store.
import type { StoreRecord } from './shelf.js';

const CREATION_TIME = /,(\d+)\.\d+(?:\+\d+\.\d+)?$/;

/** Tells the records that may hold one of these bundles, or a fragment of one. */
export function mayHold(ids: readonly string[]): (record: StoreRecord) => boolean {
  const times = [...new Set(ids.map((id) => Number(CREATION_TIME.exec(id)?.[1])))];
  return ({ summary: { firstCreated, lastCreated } }) =>
    firstCreated === 0 || times.some((time) => time >= firstCreated && time <= lastCreated);
}
