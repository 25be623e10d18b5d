import { streamApi } from '@caravan/platform';
import { expect, it } from 'vitest';
import { startCluster, startNode, startService } from '../harness/index.js';

it('a node with two replicas of each service outlives its stream leader and one replica of each', async () => {
  const cluster = await startCluster(['ipn:1.0'], { tls: true });
  const node = await startNode({
    settings: { ...cluster.settingsFor('ipn:1.0'), replicas: 2, insecure: true },
  });
  expect(node.record.processes.filter(({ ready }) => ready)).toHaveLength(12);
  const send = async (text: string) =>
    expect(await node.cli(['send', '--to', 'ipn:1.1'], { input: text })).toMatchObject({
      status: 0,
    });
  const large = 'x'.repeat(600_000);
  await send(large);

  const observer = await startService('custody', node.config);
  const { bus } = observer.context;
  const streams = await (await streamApi(bus)).streams.list().next();
  await observer.stop();
  expect(streams.map(({ config }) => config.num_replicas)).toEqual(streams.map(() => 3));
  const store = streams.find(({ config }) => config.name === bus.names.stream('store'));
  await cluster.servers[Number(store?.cluster?.leader?.at(-1))].stop();
  const firstReplicas = node.record.processes.filter(({ replica }) => replica === 0);
  for (const { pid } of firstReplicas) process.kill(pid, 'SIGKILL');

  await send('after');
  const received = await node.cli(['recv', 'ipn:1.1', '--count', '2']);
  expect(received.stdout === `${large}after`, received.stderr).toBe(true);
  await node.kill();
});
