import { BUS_ROLES, SERVICE_NAMES, type BusNames, type ServiceName } from '@caravan/platform';

/** The server drops a later reply. Its default, 2 min, is too short to encrypt a large payload. */
const LONGEST_CALL = '24h';

/** A subject that crosses from one service's account to another's. */
interface Crossing {
  readonly kind: 'service' | 'stream';
  readonly subject: string;
  /** The account that answers the request, or announces the event. */
  readonly exporter: ServiceName;
  readonly manyReplies?: boolean;
}

function serviceThat(does: 'serves' | 'announces', name: string): ServiceName {
  const found = SERVICE_NAMES.find((service) => BUS_ROLES[service][does].includes(name));
  if (found === undefined) throw new Error(`no service ${does} ${name}`);
  return found;
}

function importsOf(service: ServiceName, names: BusNames): Crossing[] {
  const { calls, hears, blobs } = BUS_ROLES[service];
  const request = (exporter: ServiceName, subject: string): Crossing => ({
    kind: 'service',
    exporter,
    subject,
  });
  const blobSubjects = [
    `${names.streamSubject('blobs')}.*.*`,
    `$JS.API.DIRECT.GET.${names.stream('blobs')}.>`,
  ];
  const crossings: Crossing[] = [
    ...calls.map((call) => {
      const [contract = '', method = ''] = call.split('.');
      return request(serviceThat('serves', contract), names.method(contract, method));
    }),
    ...hears.map((event): Crossing => {
      const exporter = serviceThat('announces', event);
      return { kind: 'stream', exporter, subject: names.event(event) };
    }),
    ...(blobs ? blobSubjects.map((subject) => request('custody', subject)) : []),
    request('gateway', `${names.streamSubject('audit')}.${service}.*`),
    ...(service === 'gateway' ? SERVICE_NAMES : []).map((other) => ({
      ...request(other, names.methodOf(other, 'ReplicaService', 'Describe')),
      manyReplies: true,
    })),
  ];
  return crossings.filter(({ exporter }) => exporter !== service);
}

function exportsOf(service: ServiceName, names: BusNames): object[] {
  const bySubject = new Map<string, { accounts: string[] }>();
  for (const importer of SERVICE_NAMES) {
    for (const { kind, subject, exporter, manyReplies } of importsOf(importer, names)) {
      if (exporter !== service) continue;
      const entry = bySubject.get(subject) ?? {
        [kind]: subject,
        ...(kind === 'service' && { response_threshold: LONGEST_CALL }),
        ...(manyReplies && { response_type: 'stream', response_threshold: '10s' }),
        accounts: [],
      };
      entry.accounts.push(names.account(importer));
      bySubject.set(subject, entry);
    }
  }
  return [...bySubject.values()];
}

/** Nothing else could leave the account anyway. With these, an attempt is refused and logged. */
function permissionsOf(service: ServiceName, names: BusNames): object {
  const { serves, announces, hears } = BUS_ROLES[service];
  const own = [`${names.inbox(service)}.>`, names.pulse(service, '*')];
  const requests = importsOf(service, names).filter(({ kind }) => kind === 'service');
  const describe = names.methodOf(service, 'ReplicaService', 'Describe');
  return {
    publish: [
      ...own,
      describe,
      ...requests.map(({ subject }) => subject),
      ...serves.map((contract) => names.method(contract, '*')),
      ...announces.map((event) => names.event(event)),
      ...BUS_ROLES[service].streams.map((stream) => `${names.streamSubject(stream)}.>`),
      `$KV.${names.bucket(service)}.>`,
      // The account's own JetStream, and answers to other accounts.
      ...['$JS.API.>', '$JS.ACK.>', '$JS.FC.>', '_R_.>'],
    ],
    subscribe: [
      ...own,
      describe,
      ...serves.map((contract) => names.method(contract, '*')),
      ...hears.map((event) => names.event(event)),
    ],
  };
}

/**
 * One NATS account for each service, as entries of the server's `accounts` block.
 *
 * Permissions within one account would not do. The server checks neither a request's reply subject
 * nor a stream's sources and republishing, so whoever may use JetStream there can make the server
 * write to any stream and read from any. Accounts have separate subjects and separate JetStreams.
 */
export function busAccounts(
  names: BusNames,
  publicKeys: Readonly<Record<ServiceName, string>>,
): string {
  const entry = (service: ServiceName): string => {
    const account = {
      jetstream: 'enabled',
      users: [{ nkey: publicKeys[service], permissions: permissionsOf(service, names) }],
      exports: exportsOf(service, names),
      imports: importsOf(service, names).map(({ kind, subject, exporter }) => ({
        [kind]: { account: names.account(exporter), subject },
      })),
    };
    return `${names.account(service)}: ${JSON.stringify(account, undefined, 2)}\n`;
  };
  return SERVICE_NAMES.map(entry).join('');
}
