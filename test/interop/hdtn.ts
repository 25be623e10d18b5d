// A live HDTN. CARAVAN_HDTN names the folder that has its bin/. HDTN listens on every interface,
// so run this in a network namespace that has only loopback.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { tempDir, writeFiles } from '../harness/index.js';
import { relayArguments, WITHOUT_TLS } from './hdtn-config.js';
import { withLog } from './peer.js';

export const HDTN = process.env.CARAVAN_HDTN;

const keepalive = { keepAliveIntervalSeconds: 15 };
const buffers = { numRxCircularBufferElements: 200, numRxCircularBufferBytesPerElement: 20_000 };
const v4 = { ...keepalive, tcpclV4MyMaxRxSegmentSizeBytes: 200_000 };
const v3 = { ...keepalive, tcpclV3MyMaxTxSegmentSizeBytes: 200_000 };
const ltp = (engine) => ({
  ...{ thisLtpEngineId: engine, remoteLtpEngineId: 1, clientServiceId: 1 },
  ...{ oneWayLightTimeMs: 1000, oneWayMarginTimeMs: 200, ltpMaxRetriesPerSerialNumber: 10 },
  ...{ numRxCircularBufferElements: 1000, ltpRandomNumberSizeBits: 64 },
  ...{ ltpMaxUdpPacketsToSendPerSystemCall: 1, keepActiveSessionDataOnDisk: false },
  ...{ activeSessionDataOnDiskNewFileDurationMs: 2000, activeSessionDataOnDiskDirectory: './' },
});

/** For each link: HDTN's name for it, and its settings for the way in and the way out. */
const LINKS = {
  tcpcl: () => [
    'tcpcl_v4',
    { ...buffers, ...v4, ...WITHOUT_TLS.induct },
    { ...v4, ...WITHOUT_TLS.outduct, tcpclAllowOpportunisticReceiveBundles: true },
  ],
  tcpclv3: () => [
    'tcpcl_v3',
    { ...buffers, ...v3 },
    { ...v3, tcpclAllowOpportunisticReceiveBundles: true },
  ],
  stcp: () => ['stcp', { ...keepalive, numRxCircularBufferElements: 200 }, keepalive],
  ltp: (number, port, ourPort) => [
    'ltp_over_udp',
    {
      ...{ ...ltp(number), ltpReportSegmentMtu: 1000, preallocatedRedDataBytes: 200_000 },
      ...{ ltpRemoteUdpHostname: '127.0.0.1', ltpRemoteUdpPort: ourPort },
      ltpRxDataSegmentSessionNumberRecreationPreventerHistorySize: 1000,
      ...{
        ltpMaxExpectedSimultaneousSessions: 500,
        delaySendingOfReportSegmentsTimeMsOrZeroToDisable: 20,
      },
    },
    {
      ...{ ...ltp(number), ltpDataSegmentMtu: 1360, ltpCheckpointEveryNthDataSegment: 50 },
      ...{ ltpSenderBoundPort: port, ltpSenderPingSecondsOrZeroToDisable: 15 },
      delaySendingOfDataSegmentsTimeMsOrZeroToDisable: 20,
    },
  ],
};
export const SCHEMES = Object.keys(LINKS);

/** Node `number`, which listens on `port`, and sends to node `nextHop` at `ourPort`. */
export async function startHdtn({ number, scheme, port, ourPort, nextHop = 1, files = {} }) {
  const [convergenceLayer, inward, outward] = LINKS[scheme](number, port, ourPort);
  const pipeline = { maxNumberOfBundlesInPipeline: 50, maxSumOfBundleBytesInPipeline: 5e7 };
  const cwd = writeFiles(tempDir(), files);
  const args = await relayArguments(cwd, {
    name: 'peer',
    node: number,
    previousHop: 1,
    nextHop,
    port,
    nextHopPort: ourPort,
    induct: { convergenceLayer, ...inward },
    outduct: { convergenceLayer, ...pipeline, ...outward },
    aggregatesSignals: true,
    storageBytes: 1e8,
  });
  if ('bpsec.json' in files) args.push('--bpsec-config-file=bpsec.json');
  const child = spawn(join(HDTN, 'bin', 'hdtn-one-process'), args, { cwd });
  return withLog(child);
}
