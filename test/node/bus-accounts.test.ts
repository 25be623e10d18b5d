import { randomBytes } from 'node:crypto';
import { CustodyServiceDefinition, ReplicaServiceDefinition } from '@caravan/contracts';
import { start as startCustody } from '@caravan/custody';
import {
  busOptions,
  SERVICE_NAMES,
  streamApi,
  type Config,
  type ServiceContext,
  type ServiceName,
} from '@caravan/platform';
import { jetstream } from '@nats-io/jetstream';
import { connect, headers } from '@nats-io/transport-node';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import {
  startCluster,
  startService,
  testConfig,
  waitFor,
  type TestService,
} from '../harness/index.js';

const DENIED = /permissions violation/i;

let config: Config;
let otherNode: Config;
const services: TestService[] = [];
const as = {} as Record<ServiceName, ServiceContext>;

beforeAll(async () => {
  const cluster = await startCluster(['ipn:1.0', 'ipn:2.0'], { size: 1, tls: true });
  config = testConfig(cluster.servers[0], cluster.settingsFor('ipn:1.0'));
  otherNode = testConfig(cluster.servers[0], cluster.settingsFor('ipn:2.0'));
  for (const name of SERVICE_NAMES) {
    const service = await startService(name, config, name === 'custody' ? startCustody : undefined);
    services.push(service);
    as[name] = service.context;
  }
  await waitFor('custody to be active', () => receive('security'));
});

afterAll(() => Promise.all(services.map((service) => service.stop())));

function receive(service: ServiceName) {
  const { bus } = as[service];
  return bus.connection.request(bus.names.method(CustodyServiceDefinition.name, 'Receive'));
}

async function storedIn(stream: string): Promise<number> {
  const { streams } = await streamApi(as.custody.bus);
  return (await streams.info(as.custody.bus.names.stream(stream))).state.last_seq;
}

async function writeBlob(service: ServiceName, bytes: Uint8Array) {
  const writer = as[service].blobs.writer();
  await writer.write(bytes);
  return writer.finish();
}

describe.each(['cla', 'gateway'] as const)('with the bus credentials of %s', (service) => {
  it('a bundle cannot be handed to custody past security', async () => {
    await expect(receive(service)).rejects.toThrow(DENIED);
  });

  it("custody's store cannot be written, read or purged", async () => {
    const { connection, names } = as[service].bus;
    const { streams } = await streamApi(as[service].bus);
    await expect(connection.request(`${names.streamSubject('store')}.x`)).rejects.toThrow(DENIED);
    for (const stream of [names.stream('store'), names.stream('blobs')]) {
      await expect(streams.getMessage(stream, { seq: 1 })).rejects.toThrow(/stream not found/);
      await expect(streams.purge(stream)).rejects.toThrow(/stream not found/);
    }
  });

  it("a reply subject or a republishing stream does not reach custody's streams", async () => {
    const { connection, names } = as[service].bus;
    const target = `${names.streamSubject('deletions')}.x`;
    const blob = (await writeBlob(service, randomBytes(64))).ranges[0].blob;
    const before = await storedIn('deletions');

    const chunk = `${names.streamSubject('blobs')}.${blob}.0`;
    connection.publish(`$JS.API.DIRECT.GET.${names.stream('blobs')}.${chunk}`, '', {
      reply: target,
    });
    connection.publish('$JS.API.INFO', '', { reply: target });
    const { streams } = await streamApi(as[service].bus);
    const own = `$KV.${names.bucket(service)}.x`;
    await streams.add({ name: 'own', subjects: [own], republish: { src: own, dest: target } });
    await jetstream(connection).publish(own, 'made up');
    await streams.delete('own');
    await writeBlob(service, randomBytes(64));

    expect(await storedIn('deletions')).toBe(before);
  });

  it("another service's bucket cannot be written or read", async () => {
    await (await as.security.state()).put('policy', 'strict');
    const { connection, names } = as[service].bus;
    const bucket = names.bucket('security');
    const { streams } = await streamApi(as[service].bus);
    await expect(connection.request(`$KV.${bucket}.policy`, 'open')).rejects.toThrow(DENIED);
    await expect(streams.getMessage(`KV_${bucket}`, { seq: 1 })).rejects.toThrow(/not found/);
  });

  it('a blob cannot be altered once it is written', async () => {
    const bytes = randomBytes(600_000);
    const data = await writeBlob(service, bytes);
    const { connection, names } = as[service].bus;
    const chunk = `${names.streamSubject('blobs')}.${data.ranges[0].blob}.0`;
    const rollup = headers();
    rollup.set('Nats-Rollup', 'sub');
    await expect(jetstream(connection).publish(chunk, 'other')).rejects.toThrow(/maximum/);
    await expect(
      jetstream(connection).publish(chunk, 'other', { headers: rollup }),
    ).rejects.toThrow(/rollup|maximum/);
    expect(bytes.equals(await as.security.blobs.readAll(data))).toBe(true);
  });

  it("others' requests and replies cannot be overheard", async () => {
    const { connection, names } = as[service].bus;
    for (const subject of [
      '>',
      names.method('SecurityService', '*'),
      `${names.inbox('custody')}.>`,
    ]) {
      expect(String(await connection.subscribe(subject).closed)).toMatch(DENIED);
    }
  });
});

describe('the bus', () => {
  it.each(['keys', 'routing'] as const)('gives %s no payload', async (service) => {
    const data = await writeBlob('cla', randomBytes(64));
    const { connection, names } = as[service].bus;
    const chunk = `${names.streamSubject('blobs')}.${data.ranges[0].blob}.0`;
    const read = `$JS.API.DIRECT.GET.${names.stream('blobs')}.${chunk}`;
    expect((await as.cla.bus.connection.request(read)).data).toHaveLength(64);
    await expect(connection.request(read)).rejects.toThrow(/no responders|timeout/);
  });

  it('takes no audit event in the name of another service', async () => {
    const { connection, names } = as.cla.bus;
    const subject = `${names.streamSubject('audit')}.keys.change`;
    await expect(connection.request(subject)).rejects.toThrow(DENIED);
  });

  it('carries an announcement to those that may hear it', async () => {
    let heard = 0;
    as.cla.bus.hear('routes-changed', () => heard++);
    await as.cla.bus.connection.flush();
    as.routing.bus.announce('routes-changed');
    expect(await waitFor('the announcement', () => heard)).toBe(1);
  });

  it('lets gateway hear from every replica', async () => {
    services.push(await startService('cla', config));
    const replicas = await waitFor('seven answers', async () => {
      const all = await as.gateway.bus.gather(ReplicaServiceDefinition, 'describe', {}, 200);
      return all.length === 7 && all;
    });
    expect(replicas.map(({ service }) => service).sort()).toEqual([...SERVICE_NAMES, 'cla'].sort());
  });

  it('refuses a connection without credentials', async () => {
    const options = { ...busOptions(config, 'cla'), authenticator: undefined };
    await expect(connect(options)).rejects.toThrow(/authorization/i);
  });

  it("keeps two nodes on one server from seeing each other's data", async () => {
    const other = await startService('custody', otherNode, startCustody);
    services.push(other);
    const { connection, names } = other.context.bus;
    const { streams } = await streamApi(other.context.bus);
    const visible = await waitFor('its streams', async () => {
      const found = await streams.names().next();
      return found.length > 0 && found;
    });
    expect(visible.filter((name) => !name.includes(names.namespace))).toEqual([]);
    const inventory = as.custody.bus.names.method(CustodyServiceDefinition.name, 'Inventory');
    await expect(connection.request(inventory)).rejects.toThrow(DENIED);
  });

  it('refuses a server that another authority has certified', async () => {
    const trustingOnlyItself = { ...otherNode, bus: { ...otherNode.bus, ca: undefined } };
    await expect(connect(busOptions(trustingOnlyItself, 'cla'))).rejects.toThrow(/certificate/);
  });

  it.each([
    [['nats://127.0.0.1:4222', 'localhost', 'nats://[::1]:4222'], false],
    [['nats://127.0.0.1:4222', 'nats://bus.example:4222'], true],
    [['127.example:4222'], true],
  ])('demands TLS whenever it leaves loopback: %j', (servers, demanded) => {
    const { tls } = busOptions({ ...config, bus: { ...config.bus, servers } }, 'cla');
    expect(tls !== undefined).toBe(demanded);
  });
});
