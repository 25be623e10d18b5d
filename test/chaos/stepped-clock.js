// Preloaded into the processes of one node. Their wall clock is off by the milliseconds that the
// file CHAOS_CLOCK holds. The machine's clock is never touched.
import { readFileSync } from 'node:fs';

const POLL_MS = 100;
const realNow = Date.now;
const read = () => Number(readFileSync(process.env.CHAOS_CLOCK, 'utf8'));

let offsetMs = read();
setInterval(() => (offsetMs = read()), POLL_MS).unref();

Date.now = () => realNow() + offsetMs;
globalThis.Date = new Proxy(Date, {
  construct: (real, args, target) =>
    Reflect.construct(real, args.length > 0 ? args : [Date.now()], target),
});
