// Makes the lab's keys and pairs its nodes, as `caravan keys generate`, `pair` and `accept` would.
// It runs at every start and does only what is not done, so it may be stopped at any point.
import { Connection, keysApi } from 'caravan-dtn/client';

const KEY_PAIRS = { signing: 'sign', decryption: 'encrypt' };

async function open(name) {
  const connection = new Connection({
    address: `${name}-gateway:4550`,
    credentials: `/operators/${name}`,
    patienceMs: Infinity,
    onOutage: (error) => console.log(`waiting for ${name}: ${error.message}`),
  });
  const api = keysApi(connection);
  const keys = async () => (await api.listKeys({ withDestroyed: true })).keys;
  const held = await keys();
  for (const [key, purpose] of Object.entries(KEY_PAIRS)) {
    if (!held.some((each) => each.name === key)) await api.generateKey({ name: key, purpose });
  }
  return { name, connection, api, keys, ...(await api.getCard()) };
}

/** Also those that were since retired or revoked: what an operator did is not undone. */
async function secretsWith(node, other) {
  const secrets = (await node.keys()).filter(({ name }) => name === `${other.node}/encrypt`);
  return secrets.map(({ fingerprint }) => fingerprint);
}

async function pair(one, other) {
  const [here, there] = await Promise.all([secretsWith(one, other), secretsWith(other, one)]);
  if (here.some((fingerprint) => there.includes(fingerprint))) {
    return console.log(`${one.name} and ${other.name} were paired before`);
  }
  const { keyPackage } = await one.api.offerPairing({
    card: Buffer.from(other.card),
    changeover: { atMs: Date.now() },
  });
  await other.api.acceptPairing({
    keyPackage: Buffer.from(keyPackage),
    card: Buffer.from(one.card),
  });
  console.log(`paired ${one.name} (${one.node}) with ${other.name} (${other.node})`);
}

const nodes = await Promise.all(['control', 'station', 'spacecraft'].map(open));
const [control, station, spacecraft] = nodes;
// Control takes a command only once it has the spacecraft's keys, so it is given those last.
await pair(spacecraft, station);
await pair(station, control);
await pair(spacecraft, control);
for (const { connection } of nodes) connection.close();
console.log('the lab is ready');
