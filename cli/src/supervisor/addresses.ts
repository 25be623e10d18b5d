import {
  checkPort,
  formatAddress,
  parseAddress,
  parseLinkUrl,
  reservePort,
  type Address,
  type Transport,
} from '@caravan/platform';
import type { SettingPath, Settings, Written } from './settings.js';

const ANY_LOOPBACK_PORT = '127.0.0.1:0';
const OVER_UDP = ['udp', 'ltp'];

const LISTEN_FAILURES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'that port is in use. Stop what listens there, or name another (0 takes a free one)',
  EADDRNOTAVAIL: 'that is not an address of this machine',
  EACCES: 'this user may not listen on that port. Name one above 1023',
  ENOTFOUND: 'that host name is not known',
  EAI_AGAIN: 'that host name cannot be looked up',
};

export interface Addresses {
  /** The settings, with a port in every address that the node listens on. */
  readonly written: Written;
  readonly api: string;
  readonly metrics: string | undefined;
  readonly listen: readonly string[];
  readonly ports: Readonly<Record<string, number>>;
}

/** Checks the ports that are named and chooses the rest, as at the last start where it can. */
export async function settleAddresses(
  { written, config, faultIn }: Settings,
  earlierPorts: Readonly<Record<string, number>> = {},
): Promise<Addresses> {
  const ports: Record<string, number> = {};
  const taken = new Set<string>();

  async function settle(path: SettingPath, transport: Transport, at: Address): Promise<string> {
    const name = path.join('.');
    let { port } = at;
    try {
      if (port !== 0) await checkPort(transport, at);
      else port = ports[name] = (await reservePort(transport, at.host, earlierPorts[name])).port;
    } catch (error) {
      const { code = '', message } = error as NodeJS.ErrnoException;
      const cause = LISTEN_FAILURES[code] ?? message;
      throw faultIn(path, `cannot listen on ${formatAddress(at)}: ${cause}`);
    }
    const address = formatAddress({ host: at.host, port });
    if (taken.has(transport + address)) {
      if (at.port === 0) return settle(path, transport, at);
      throw faultIn(path, `${address} is named twice`);
    }
    taken.add(transport + address);
    return address;
  }

  const settleTcp = (path: SettingPath, address = ANY_LOOPBACK_PORT): Promise<string> =>
    settle(path, 'tcp', parseAddress(address));

  const listen: string[] = [];
  for (const [index, text] of config.listen.entries()) {
    const { scheme, host, port } = parseLinkUrl(text, 'listen');
    const transport = OVER_UDP.includes(scheme) ? 'udp' : 'tcp';
    const address = await settle(['listen', index], transport, { host, port });
    listen.push(`${scheme}://${address}${/\?.*/.exec(text)?.[0] ?? ''}`);
  }
  const api = await settleTcp(['api', 'listen'], config.api.listen);
  const keys = await settleTcp(['keys', 'listen'], config.keys.listen);
  const web = config.console.enabled && {
    listen: await settleTcp(['console', 'listen'], config.console.listen),
  };
  const metrics = config.metrics && (await settleTcp(['metrics'], config.metrics));
  const { servers } = config.bus;
  const section = (name: string, changes: Written): Written => ({
    [name]: { ...(written[name] as Written | undefined), ...changes },
  });
  return {
    written: {
      ...written,
      listen,
      metrics,
      ...section('api', { listen: api }),
      ...section('console', web || {}),
      ...section('keys', { listen: keys }),
      ...section('bus', {
        servers: servers.length > 0 ? servers : [`nats://${await settleTcp(['bus', 'servers'])}`],
      }),
    },
    api,
    metrics,
    listen,
    ports,
  };
}
