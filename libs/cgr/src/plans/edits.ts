import type { NodeId } from '@caravan/bundle';
import { occurrence, type Plan, type PlannedContact, type Range } from '../plan.js';
import { withoutRepeats } from './draft.js';

/** A contact or range with the nodes and times of an earlier one replaces it. */
export function mergePlans(plan: Plan, added: Plan): Plan {
  const keyOf = ({ from, to, startMs, endMs }: Range): string =>
    `${from} ${to} ${startMs} ${endMs}`;
  const ranges = new Map([...plan.ranges, ...added.ranges].map((range) => [keyOf(range), range]));
  return {
    timeZeroMs: plan.nodes.length > 0 ? plan.timeZeroMs : added.timeZeroMs,
    nodes: [...new Set([...plan.nodes, ...added.nodes])],
    contacts: withoutRepeats([...plan.contacts, ...added.contacts]),
    ranges: [...ranges.values()],
  };
}

export interface ContactChoice {
  readonly from: NodeId;
  readonly to: NodeId;
  /** Only the contact that is under way at this time. Without it, all between the two nodes. */
  readonly atMs?: number | undefined;
}

/** What is left of a contact and its repetitions without the one under way at a time. */
function around(planned: PlannedContact, atMs: number): PlannedContact[] | undefined {
  const { everyMs = Infinity, count = 1 } = planned.repeat ?? {};
  const index = Math.floor((atMs - planned.startMs) / everyMs);
  if (atMs < planned.startMs || index >= count || atMs >= occurrence(planned, index).endMs)
    return undefined;
  if (planned.repeat === undefined) return [];
  return [
    { ...planned, repeat: { everyMs, count: index } },
    { ...occurrence(planned, index + 1), repeat: { everyMs, count: count - index - 1 } },
  ].filter(({ repeat }) => repeat.count > 0);
}

/** The nodes stay in the plan, so that a link whose last contact is removed stays closed. */
export function removeContacts(
  plan: Plan,
  { from, to, atMs }: ContactChoice,
): { plan: Plan; removed: number } {
  let removed = 0;
  const contacts = plan.contacts.flatMap((planned) => {
    if (planned.from !== from || planned.to !== to) return [planned];
    const left = atMs === undefined ? [] : around(planned, atMs);
    if (left) removed++;
    return left ?? [planned];
  });
  return { plan: { ...plan, contacts }, removed };
}
