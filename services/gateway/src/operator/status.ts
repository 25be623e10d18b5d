import {
  CustodyServiceDefinition,
  ReplicaServiceDefinition,
  type Alarm,
  type DescribeResponse,
  type GetStatusResponse,
  type Tally,
} from '@caravan/contracts';
import { natsCanFlush, SERVICE_NAMES, type ServiceContext } from '@caravan/platform';

/** Nobody knows how many replicas there are, so only time ends the roll call. */
const ROLL_CALL_MS = 250;
const SECOND_ROLL_CALL_MS = 1000;
const INVENTORY_TIMEOUT_MS = 3000;

function missingFrom(replicas: readonly DescribeResponse[]): string[] {
  return SERVICE_NAMES.filter((name) => !replicas.some((one) => one.service === name && one.ready));
}

async function callRoll({ bus }: ServiceContext): Promise<DescribeResponse[]> {
  const ask = (waitMs: number): Promise<DescribeResponse[]> =>
    bus.gather(ReplicaServiceDefinition, 'describe', {}, waitMs).catch(() => []);
  let replicas = await ask(ROLL_CALL_MS);
  // A busy service is not a missing one.
  if (missingFrom(replicas).length > 0) replicas = await ask(SECOND_ROLL_CALL_MS);
  const rank = ({ service }: DescribeResponse): number =>
    SERVICE_NAMES.findIndex((name) => name === service);
  return replicas.sort((a, b) => rank(a) - rank(b) || a.startedAtMs - b.startedAtMs);
}

function sumTallies(replicas: readonly DescribeResponse[]): Tally[] {
  const sums = new Map<string, Tally>();
  for (const tally of replicas.flatMap(({ tallies }) => tallies)) {
    const key = JSON.stringify([tally.name, Object.entries(tally.labels).sort()]);
    sums.set(key, { ...tally, value: tally.value + (sums.get(key)?.value ?? 0) });
  }
  return [...sums].sort(([a], [b]) => a.localeCompare(b)).map(([, tally]) => tally);
}

export function busAlarms(version: string, sinceMs: number): Alarm[] {
  if (version === '' || natsCanFlush(version)) return [];
  const message =
    `NATS ${version} cannot flush each write, so a power loss can lose recent bundles; ` +
    'use nats-server 2.10 or later';
  return [{ name: 'bus-unflushed', message, sinceMs }];
}

export async function nodeStatus(context: ServiceContext): Promise<GetStatusResponse> {
  const { bus, config } = context;
  const [replicas, inventory] = await Promise.all([
    callRoll(context),
    bus
      .caller(CustodyServiceDefinition)
      .inventory({}, INVENTORY_TIMEOUT_MS)
      .catch(() => undefined),
  ]);
  const missing = missingFrom(replicas);
  const busVersion = bus.connection.info?.version ?? '';
  const alarms = [
    ...replicas.flatMap((replica) => replica.alarms),
    ...busAlarms(busVersion, performance.timeOrigin),
  ];
  return {
    node: config.id,
    nowMs: Date.now(),
    ready: missing.length === 0 && inventory !== undefined,
    replicas,
    missing,
    alarms: [...new Map(alarms.map((alarm) => [alarm.name, alarm])).values()],
    tallies: sumTallies(replicas),
    links: replicas.flatMap((replica) => replica.links),
    inventory,
    busVersion,
  };
}
