import { ok } from 'node:assert';
import {
  type Arrival,
  type SessionEvents,
  StcpSession,
  type StreamSession,
  TcpclSession,
} from '@caravan/tcpcl';
import type { Random } from '../random.js';
import { captured } from '../samples.js';
import type { Target } from '../target.js';

const MAX_STREAM_BYTES = 16_384;
const MAX_BUNDLE_BYTES = 4000;
const SETTINGS = {
  keepaliveMs: 15_000,
  handshakeMs: 10_000,
  stallMs: 30_000,
  maxBundleBytes: MAX_BUNDLE_BYTES,
};

const streams = (pattern: RegExp): Buffer[] =>
  captured(pattern).map(({ bytes }) => bytes.subarray(0, MAX_STREAM_BYTES));

/** Feeds a session in pieces of any size. False if the session finds fault with its peer. */
function converse(
  open: (events: SessionEvents) => StreamSession,
  input: Buffer,
  random: Random,
): boolean {
  let arrival: Arrival | undefined;
  let received = 0;
  let closures = 0;
  let fault = false;
  const session = open({
    established: () => undefined,
    transferStarted: (started) => void ([arrival, received] = [started, 0]),
    transferData: (bytes) =>
      ok((received += bytes.length) <= MAX_BUNDLE_BYTES, 'too much is let in'),
    transferEnded: () => arrival!.answer('accepted'),
    transferBroken: () => undefined,
    closed: (closure) => void ([closures, fault] = [closures + 1, closure.fault]),
  });
  session.start();
  for (let at = 0, nowMs = 0; at < input.length; nowMs += 10) {
    const length = 1 + random.below(random.pick([4, 64, 4096]));
    session.receive(input.subarray(at, at + length));
    session.tick(nowMs, true);
    // Our own transfers give the peer's acknowledgements and refusals something to refer to.
    if (session.open && session instanceof TcpclSession && random.below(8) === 0) {
      session.beginTransfer(129, () => undefined);
      session.write(Buffer.alloc(129));
    }
    session.takeOutput();
    at += length;
  }
  session.inputEnded();
  session.disconnected('the input is over');
  ok(closures === 1, `the session closed ${closures} times`);
  return !fault;
}

const tcpclTarget = (version: 3 | 4, pattern: RegExp): Target => ({
  name: `TCPCL version ${version}`,
  runs: 1000,
  samples: () => streams(pattern),
  refusals: [],
  run(input, random) {
    const side = { dial: random.pick([undefined, version]), reactive: random.below(2) === 0 };
    const options = {
      ...SETTINGS,
      ...side,
      nodeId: () => 'ipn:9.0',
      segmentBytes: 100,
      tls: 'off',
    } as const;
    return converse((events) => new TcpclSession(options, events), input, random);
  },
});

export const LINK_TARGETS: readonly Target[] = [
  tcpclTarget(3, /\.tcpclv3$|\/tcpcl\/.*\.bin$/),
  tcpclTarget(4, /\.tcpclv4$/),
  {
    name: 'STCP',
    runs: 500,
    samples: () => streams(/\.stcp$/),
    refusals: [],
    run: (input, random) =>
      converse((events) => new StcpSession({ ...SETTINGS, dialled: false }, events), input, random),
  },
];
