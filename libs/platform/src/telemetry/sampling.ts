// Chooses the bundles to trace. The SDK's samplers decide only once a span has been begun, which
// every bundle would pay for.
import { valueOf, type Environment } from './environment.js';

/** `asked` is what the sender's own trace context says, if it sent one. */
export type Sampler = (asked: boolean | undefined) => boolean;

const DEFAULT_TRACES_A_SECOND = 10;
const SAMPLERS = ['always_on', 'always_off', 'traceidratio'];

/** A quiet node traces every bundle, and a busy one pays no more than a quiet one. */
function rateLimited(nowMs: () => number): Sampler {
  let left = DEFAULT_TRACES_A_SECOND;
  let refilledAtMs = nowMs();
  return (asked) => {
    if (asked === false) return false;
    if (left === 0) {
      if (nowMs() - refilledAtMs < 1000) return false;
      left = DEFAULT_TRACES_A_SECOND;
    }
    if (left-- === DEFAULT_TRACES_A_SECOND) refilledAtMs = nowMs();
    return true;
  };
}

function ratioIn(env: Environment): number {
  const text = valueOf(env, 'OTEL_TRACES_SAMPLER_ARG') ?? '1';
  const ratio = Number(text);
  if (ratio >= 0 && ratio <= 1) return ratio;
  throw new RangeError(`OTEL_TRACES_SAMPLER_ARG: ${JSON.stringify(text)} is not from 0 to 1`);
}

export function samplerOf(env: Environment, nowMs = (): number => performance.now()): Sampler {
  const name = valueOf(env, 'OTEL_TRACES_SAMPLER')?.toLowerCase();
  if (name === undefined) return rateLimited(nowMs);
  const own = name.replace(/^parentbased_/, '');
  if (!SAMPLERS.includes(own)) {
    throw new RangeError(
      `OTEL_TRACES_SAMPLER: ${JSON.stringify(name)} is none of ${SAMPLERS.join(', ')}, ` +
        'with or without parentbased_ before it',
    );
  }
  const ratio = own === 'traceidratio' ? ratioIn(env) : Number(own === 'always_on');
  const followsParent = own !== name;
  return (asked) => (followsParent && asked !== undefined ? asked : Math.random() < ratio);
}
