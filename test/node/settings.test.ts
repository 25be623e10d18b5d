import { resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readSettings } from '../../cli/src/supervisor/settings.js';
import { tempDir, tempFile } from '../harness/index.js';

const fileWith = (text: string): string => tempFile(text, 'node.yaml');

const FILE = `id: ipn:7.0
data: kept
insecure: true
listen: [tcpcl://127.0.0.1:4556]
peers:
  - id: ipn:2.0
    url: tcpcl://two:4556
    key: two.jwk
  - id: ipn:3.0
    url: tcpcl://three:4556
`;

describe('the settings of caravan up', () => {
  it.each(['2030-01-31 12:00:00Z', '2030-01-31T17:30:00+0530'])('reads the date %s', (date) => {
    const { config } = readSettings({ config: fileWith(`${FILE}planTimeZero: ${date}\n`) });
    expect(Date.parse(config.planTimeZero)).toBe(Date.UTC(2030, 0, 31, 12));
  });

  it('lets flags override the file, and keeps the rest of it', () => {
    const { config } = readSettings({
      config: fileWith(FILE),
      id: 'ipn:8.0',
      listen: ['stcp://127.0.0.1:4000'],
      peer: ['ipn:2.0=tcpclv3://other:1', 'ipn:4.0=udp://four:4556'],
      policy: 'strict.yaml',
    });
    expect(config).toMatchObject({
      id: 'ipn:8.0',
      listen: ['stcp://127.0.0.1:4000'],
      insecure: false,
      policy: resolve('strict.yaml'),
      peers: [
        { id: 'ipn:2.0', url: 'tcpclv3://other:1', key: 'two.jwk' },
        { id: 'ipn:3.0', url: 'tcpcl://three:4556' },
        { id: 'ipn:4.0', url: 'udp://four:4556' },
      ],
    });
  });

  it("starts a file's paths at the file, and a flag's at the working directory", () => {
    const file = fileWith(FILE);
    expect(readSettings({ config: file }).config.data).toBe(resolve(file, '../kept'));
    expect(readSettings({ config: file, data: 'here' }).config.data).toBe(resolve('here'));
  });

  it('gives --peer and --peer-key for one node to one neighbour, and a second URL a second link', () => {
    const { config } = readSettings({
      data: tempDir(),
      peer: ['ipn:2.0=tcpcl://a:1', 'ipn:2.0=udp://a:2'],
      peerKey: ['ipn:2.0=k=1.jwk'],
    });
    expect(config.peers).toMatchObject([
      { id: 'ipn:2.0', url: 'tcpcl://a:1', key: resolve('k=1.jwk') },
      { id: 'ipn:2.0', url: 'udp://a:2' },
    ]);
  });

  it('takes a setting with nothing after it as not given', () => {
    const { config } = readSettings({
      config: fileWith('id: ipn:7.0\npeers:\n#  - id: x\nbus:\n'),
    });
    expect(config).toMatchObject({ peers: [], bus: { replicas: 1 } });
  });

  it.each([
    ['id: ipn:7.0\npeer: []', /node\.yaml:2: unknown setting "peer"; did you mean "peers"\?/],
    ['id: ipn:7.0\npeers:\n  - id: two', /node\.yaml:3: peers\[0\]\.id: .*two/],
    ['storage:\n  quota: lots', /node\.yaml:2: storage\.quota: "lots" is not understood/],
    ['bus:\n  replicas: 3', /node\.yaml:2: bus\.replicas: copies need a cluster/],
    ['bus:\n  servers: ["nats://u:secret@h:1"]', /node\.yaml:2: bus\.servers\[0\]: (?!.*secret)/],
    ['\n', /node\.yaml: the file is empty/],
    ['- id: ipn:7.0', /node\.yaml: expected settings/],
  ])('names a wrong setting with its line: %j', (text, message) => {
    expect(() => readSettings({ config: fileWith(text), insecure: true })).toThrow(message);
  });

  it.each([
    [{ id: 'seven' }, /^--id seven: /],
    [{ api: '4550' }, /^--api 4550: .*HOST:PORT/],
    [{ peer: ['ipn:2.0'] }, /^--peer ipn:2\.0: write it as EID=URL/],
    [{ peer: ['two=tcpcl://a:1'] }, /^--peer two=tcpcl:\/\/a:1: /],
  ])('names a wrong flag, not a line of the file: %j', (flags, message) => {
    expect(() => readSettings({ config: fileWith(FILE), ...flags })).toThrow(message);
  });
});
