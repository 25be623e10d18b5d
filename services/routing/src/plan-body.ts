// A plan as it is stored: compressed JSON, in which null stands for Infinity.
import { gunzipSync, gzipSync } from 'node:zlib';
import type { Plan } from '@caravan/cgr';

export function encodePlan(plan: Plan): Uint8Array {
  return gzipSync(JSON.stringify(plan));
}

export function decodePlan(body: Uint8Array): Plan {
  const plan = JSON.parse(gunzipSync(body).toString()) as Plan;
  const unbounded = (value: number | null): number => value ?? Infinity;
  return {
    ...plan,
    contacts: plan.contacts.map(({ repeat, ...contact }) => ({
      ...contact,
      endMs: unbounded(contact.endMs),
      bytesPerSecond: unbounded(contact.bytesPerSecond),
      repeat: repeat && { ...repeat, count: unbounded(repeat.count) },
    })),
    ranges: plan.ranges.map((range) => ({ ...range, endMs: unbounded(range.endMs) })),
  };
}
