// Section 5.3: what this node is to do with a bundle.
import { isNullEid, sameEid, type Eid } from '@caravan/bundle';
import { isOwnEndpoint, type Config } from '@caravan/platform';
import type { Agent } from '../agent.js';
import { withItem, type Parcel } from '../parcel.js';
import type { Cause } from './deletion.js';
import { isEchoEndpoint } from './echo.js';
import { forwardingForbidden } from './forwarding.js';

export interface Disposition {
  /** Who has it on this node. */
  readonly local?: 'reassembly' | 'administrative-element' | 'echo' | 'application' | undefined;
  /** The copies to route. */
  readonly forward: readonly Parcel[];
}

export function groupOf(
  { groups }: Config,
  destination: Eid,
): Config['groups'][number] | undefined {
  return groups.find(({ endpoint }) => sameEid(endpoint, destination));
}

function localUse(
  agent: Agent,
  { bundle, handling }: Parcel,
  isOwn: boolean,
): Disposition['local'] {
  const { destination, fragment } = bundle.primary;
  if (fragment) return 'reassembly';
  if (!isOwn) return 'application';
  if (handling.administrative) return 'administrative-element';
  const echoes = agent.context.config.echo && isEchoEndpoint(destination);
  return echoes && !agent.registrations.has(destination) ? 'echo' : 'application';
}

export function dispatch(agent: Agent, parcel: Parcel): Disposition | Cause {
  const { config } = agent.context;
  const { bundle, item } = parcel;
  const { destination, fragment } = bundle.primary;
  if (isNullEid(destination)) {
    return { reason: 'destination-unintelligible', detail: 'it is addressed to the null endpoint' };
  }
  if (isOwnEndpoint(config, destination))
    return { local: localUse(agent, parcel, true), forward: [] };
  // A security gateway needs the whole bundle, although only some fragments may say so.
  if (fragment && (item.unjudged || agent.partials.isUnjudged(bundle))) {
    return { local: 'reassembly', forward: [] };
  }

  const forbidden = forwardingForbidden(parcel);
  const group = groupOf(config, destination);
  if (group === undefined && !agent.registrations.has(destination))
    return forbidden ?? { forward: [parcel] };
  const members =
    forbidden || fragment ? [] : (group?.forward ?? []).filter((node) => node !== item.neighbour);
  return {
    local: localUse(agent, parcel, false),
    forward: members.map((via) => withItem(parcel, { via })),
  };
}
