// IBR-DTN's daemon, on loopback, with its store in memory. It speaks only TCPCLv3.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../harness/ports.js';
import { tempDir } from '../../harness/resources.js';
import { endpoint, linkWindow, RELAY_NODE, sinkNode } from '../scenario.js';
import { runPeer, type RelayKind } from './relay.js';

/** Its `security_level` for "accept only authenticated bundles". */
const REQUIRE_BAB = 1;

export const IBR_DTN: RelayKind = {
  name: 'IBR-DTN',
  variable: 'CARAVAN_IBRDTN',
  async start(scenario, [sinkPort], keys) {
    const [cwd, port] = [tempDir(), await freePort()];
    const settings = {
      local_uri: endpoint(RELAY_NODE),
      api_socket: join(cwd, 'api'),
      routing: 'default',
      limit_bundles_in_transit: linkWindow(scenario),
      keepalive_timeout: 0,
      ...{ discovery_announce: 0, dht_enabled: 'no' },
      ...{ net_interfaces: 'link', net_link_type: 'tcp', net_link_interface: 'lo' },
      net_link_port: port,
      ...{ static1_uri: endpoint(sinkNode(0)), static1_proto: 'tcp', static1_immediately: 'yes' },
      ...{ static1_address: '127.0.0.1', static1_port: sinkPort, static1_global: 'no' },
      ...{ security_level: REQUIRE_BAB, security_path: tempDir() },
      security_bab_default_key: keys.bab.rawFile,
    };
    const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}\n`);
    writeFileSync(join(cwd, 'dtnd.conf'), lines.join(''));
    const args = ['-c', join(cwd, 'dtnd.conf'), '--nodiscovery'];
    return runPeer(join(process.env.CARAVAN_IBRDTN!, 'sbin/dtnd'), args, cwd, port);
  },
};
