// What each kind of change does to the plan.
import {
  EMPTY_PLAN,
  lastEndMs,
  mergePlans,
  parseNode,
  parsePlan,
  removeContacts,
} from '@caravan/cgr';
import type { ContactRemoval, PlanChange, PlanText } from '@caravan/contracts';
import { InvalidRequestError } from '@caravan/platform';
import { load, type ConfiguredPlan, type Loaded } from './configured-plan.js';
import type { InForce, Revision } from './plan-store.js';

/** The year 3000. */
const LATEST_MS = 32_503_680_000_000;

export function checkedTime(ms: number | undefined, name: string): number | undefined {
  if (ms === undefined || (ms >= 0 && ms <= LATEST_MS)) return ms;
  throw new InvalidRequestError(`${name} is not a time between the years 1970 and 3000`);
}

function loadText({ file, text, timeZeroMs }: PlanText): Loaded {
  const name = file.slice(0, 500) || 'plan';
  const loaded = load(parsePlan(text, name), checkedTime(timeZeroMs, 'time zero'));
  const { contacts, nodes } = loaded.plan;
  if (nodes.length > 0 && contacts.every((contact) => lastEndMs(contact) <= Date.now())) {
    loaded.warnings.push(`${name}: none of its contacts is still to come`);
  }
  return loaded;
}

function without({ plan, head }: InForce, removal: ContactRemoval): Revision {
  const [from, to] = [parseNode(removal.from), parseNode(removal.to)];
  const atMs = checkedTime(removal.atMs, 'the time of the contact');
  const detail = `from ${from} to ${to}${atMs === undefined ? '' : ` at ${new Date(atMs).toISOString()}`}`;
  const left = removeContacts(plan, { from, to, atMs });
  if (left.removed === 0) {
    throw new InvalidRequestError(
      `the plan has no contact ${detail}; \`caravan contacts --all\` lists those it has`,
    );
  }
  return { plan: left.plan, file: head.file, change: 'remove', detail, warnings: [] };
}

/** Reads and checks the change once, and returns what applies it to any plan. */
export function revisionFor(
  change: PlanChange | undefined,
  configured: ConfiguredPlan,
): (inForce: InForce) => Revision {
  const { load: whole, add, remove, clear, reset, ifRevision } = change ?? {};
  if ([whole, add, remove, clear, reset].filter(Boolean).length !== 1) {
    throw new InvalidRequestError('give exactly one of load, add, remove, clear and reset');
  }
  const text = whole ?? add;
  const loaded = text && loadText(text);
  return (inForce) => {
    const { plan, head } = inForce;
    if (ifRevision !== undefined && ifRevision !== head.revision) {
      throw new InvalidRequestError(
        `the plan is at revision ${head.revision} now, and not at ${ifRevision}`,
      );
    }
    if (loaded && add) {
      const merged = mergePlans(plan, loaded.plan);
      return { ...loaded, plan: merged, file: head.file, change: 'add', detail: loaded.file };
    }
    if (loaded) return { ...loaded, change: 'load' };
    if (remove) return without(inForce, remove);
    if (reset) return { ...configured.load(), change: 'reset' };
    return { plan: EMPTY_PLAN, file: '', change: 'clear', warnings: [] };
  };
}
