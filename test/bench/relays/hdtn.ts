// HDTN as one process. It listens on every interface, so it belongs in a network namespace.
import { join } from 'node:path';
import { freePort } from '../../harness/ports.js';
import { tempDir } from '../../harness/resources.js';
import {
  fileArgument,
  MAX_BUNDLE_BYTES,
  relayArguments,
  WITHOUT_TLS,
  type HdtnRelay,
} from '../../interop/hdtn-config.js';
import type { Keys } from '../keys.js';
import {
  endpoint,
  linkWindow,
  RELAY_NODE,
  sinkNode,
  SOURCE_NODE,
  type Scenario,
} from '../scenario.js';
import { runPeer, type RelayKind } from './relay.js';

const TCPCL = {
  convergenceLayer: 'tcpcl_v4',
  keepAliveIntervalSeconds: 0,
  tcpclV4MyMaxRxSegmentSizeBytes: 2 ** 20,
};

function relayFor(scenario: Scenario, port: number, sinkPort: number): HdtnRelay {
  return {
    name: 'bench',
    node: RELAY_NODE,
    previousHop: SOURCE_NODE,
    nextHop: sinkNode(0),
    port,
    nextHopPort: sinkPort,
    induct: {
      ...TCPCL,
      ...WITHOUT_TLS.induct,
      numRxCircularBufferElements: 200,
      numRxCircularBufferBytesPerElement: 65_536,
    },
    outduct: {
      ...TCPCL,
      ...WITHOUT_TLS.outduct,
      maxNumberOfBundlesInPipeline: linkWindow(scenario),
      maxSumOfBundleBytesInPipeline: linkWindow(scenario) * MAX_BUNDLE_BYTES,
      tcpclAllowOpportunisticReceiveBundles: false,
    },
    aggregatesSignals: false,
    storageBytes: 8_192_000_000,
  };
}

function bpsecPolicy(keys: Keys): object {
  const rule = (
    id: number,
    service: string,
    context: string,
    targets: number[],
    parameters: object,
  ): object => ({
    description: service,
    securityPolicyRuleId: id,
    securityRole: 'source',
    securitySource: endpoint(RELAY_NODE, 1),
    bundleSource: [endpoint(SOURCE_NODE, 1)],
    bundleFinalDestination: [endpoint(sinkNode(0), 1)],
    securityTargetBlockTypes: targets,
    securityService: service,
    securityContext: context,
    securityFailureEventSetReference: 'failures',
    securityContextParams: Object.entries({
      ...parameters,
      securityBlockCrc: 0,
      scopeFlags: 7,
    }).map(([paramName, value]) => ({ paramName, value })),
  });
  const cipher = { aesVariant: 256, ivSizeBytes: 12, keyFile: keys.bcb.hexFile };
  const events = [
    { eventId: 'sopCorruptedAtAcceptor', actions: ['removeSecurityOperationTargetBlock'] },
  ];
  return {
    bpsecConfigName: 'bench',
    policyRules: [
      rule(1, 'confidentiality', 'aesGcm', [1, 11], cipher),
      rule(2, 'integrity', 'hmacSha', [1], { shaVariant: 384, keyFile: keys.bib.hexFile }),
    ],
    securityFailureEventSets: [
      { name: 'failures', description: '', securityOperationEvents: events },
    ],
  };
}

export const HDTN: RelayKind = {
  name: 'HDTN',
  variable: 'CARAVAN_HDTN',
  async start(scenario, [sinkPort], keys) {
    const [cwd, port] = [tempDir(), await freePort()];
    const args = await relayArguments(cwd, relayFor(scenario, port, sinkPort!));
    if (scenario.security === 'bpsec') {
      args.push(fileArgument(cwd, 'bpsec-config', bpsecPolicy(keys)));
    }
    return runPeer(join(process.env.CARAVAN_HDTN!, 'bin/hdtn-one-process'), args, cwd, port);
  },
};
