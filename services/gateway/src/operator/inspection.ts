import { BundleFormatError, decodeBundle, type Bundle } from '@caravan/bundle';
import type {
  InspectBundleRequest,
  InspectBundleResponse,
  InspectedBlock,
  InspectedField,
} from '@caravan/contracts';
import {
  BundleFileError,
  bundleTree,
  decodeBundleFile,
  describeBundle,
  type BundleDescription,
  type TreeNode,
} from '@caravan/inspect';
import { ApiError } from '../api-error.js';

function bundleIn({ name, file, blocks }: InspectBundleRequest): Bundle {
  try {
    if (blocks) return decodeBundle(blocks);
    const content = Buffer.from(file.buffer, file.byteOffset, file.length);
    return decodeBundleFile(content, name || 'the file').bundle;
  } catch (cause) {
    if (!(cause instanceof BundleFileError || cause instanceof BundleFormatError)) throw cause;
    throw new ApiError('INVALID_ARGUMENT', cause.message, { cause });
  }
}

function fieldOf({ label, value = '', children = [] }: TreeNode): InspectedField {
  return { label, value, children: children.map(fieldOf) };
}

function blocksOf(description: BundleDescription): InspectedBlock[] {
  const { blocks, length } = description;
  return (bundleTree(description).children ?? []).map((node, place) => {
    const block = blocks[place - 1];
    return {
      kind: block?.kind ?? 'primary',
      number: String(block?.number ?? place),
      fields: fieldOf(node),
      length: block?.length ?? blocks[0]?.offset ?? length,
      encrypted: block?.encrypted ?? false,
      // A description counts the primary block as -1.
      covers: block?.security?.covers.map((index) => index + 1) ?? [],
      protects: block?.security?.summary ?? '',
    };
  });
}

export function inspectBundle(request: InspectBundleRequest): InspectBundleResponse {
  const description = describeBundle(bundleIn(request), { preview: !request.blocks });
  const { id, format, source, destination, length, warnings } = description;
  return {
    id,
    format,
    source,
    destination,
    sizeBytes: length,
    blocks: blocksOf(description),
    warnings: warnings.map(({ code, message }) => `${message} [${code}]`),
  };
}
