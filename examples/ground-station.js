// A ground-station application. It files the telemetry that a spacecraft sends, and answers each
// file with a receipt. Run it with credentials from
//   caravan access issue telemetry --endpoint ipn:1.10 --out telemetry-credentials
// as
//   node ground-station.js 127.0.0.1:4550 telemetry-credentials ipn:3.0 archive
import { createHash } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CaravanClient } from 'caravan-dtn/client';

const [address, credentials, spacecraft, archive] = process.argv.slice(2);
if (archive === undefined) {
  console.error('usage: node ground-station.js HOST:PORT CREDENTIALS SPACECRAFT ARCHIVE');
  process.exit(2);
}
const client = new CaravanClient({ address, credentials, patienceMs: Infinity });
const stop = new AbortController();
process.once('SIGINT', () => stop.abort()).once('SIGTERM', () => stop.abort());

await mkdir(archive, { recursive: true });
const [endpoint] = (await client.identify()).endpoints;
const telemetry = await client.subscribe({ endpoint, atMostOnce: true, signal: stop.signal });
console.log(`listening on ${endpoint}`);

for await (const delivery of telemetry) {
  // Anyone can write any source. A signer is what the node has verified.
  if (delivery.signers.includes(spacecraft)) {
    // The sender chooses the ID, so it is not used as a file name as it is.
    const name = createHash('sha256').update(delivery.id).digest('hex').slice(0, 16);
    await writeFile(join(archive, name), delivery.chunks(), { flush: true });
    await client.send({ destination: delivery.source, priority: 127 }, `filed ${delivery.id}`);
    console.log(`filed ${delivery.payloadBytes} bytes as ${name}`);
  } else {
    console.log(`ignored ${JSON.stringify(delivery.id)}, which ${spacecraft} did not sign`);
  }
  // Until now the node has kept the bundle, so a crash above loses nothing.
  await delivery.acknowledge();
}
client.close();
