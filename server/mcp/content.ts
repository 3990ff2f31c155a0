import type { ContentBlock } from '@modelcontextprotocol/client';
import { LIMITS } from '../../base/limits.ts';
import { headAndTail, type ToolResult } from '../agent/tool.ts';
import type { Media } from '../model/messages.ts';

/** The API refuses a whole request for one attachment of any other type. */
const ATTACHABLE = /^(image\/(png|jpeg|webp|hei[cf])|application\/pdf|audio\/.*|video\/.*)$/;

/** What a server sent, as text and media for the model. */
export function toToolResult(blocks: ContentBlock[]): ToolResult {
  const media: Media[] = [];
  let room: number = LIMITS.mediaBytes;
  const attach = (data: string, mimeType: string = 'application/octet-stream'): string => {
    // A Word or Excel file is a zip archive, though its type has `openxmlformats` in it.
    if (/^text\/|json|xml\b/.test(mimeType)) return Buffer.from(data, 'base64').toString();
    if (!ATTACHABLE.test(mimeType) || (room -= data.length) < 0)
      return `[${mimeType}, which cannot be attached]`;
    media.push({ mimeType, data });
    return `[${mimeType} is attached]`;
  };
  const texts = blocks.map((block) => {
    if (block.type === 'text') return block.text;
    if (block.type === 'resource_link') return `Link: ${block.title ?? block.name} at ${block.uri}`;
    if (block.type !== 'resource') return attach(block.data, block.mimeType);
    const { resource } = block;
    return `${resource.uri}:\n${'text' in resource ? resource.text : attach(resource.blob, resource.mimeType)}`;
  });
  return {
    output: headAndTail(texts.join('\n'), LIMITS.readChars),
    media,
    note: media.map(({ mimeType }) => mimeType).join(', '),
  };
}

/** Appends `structured` as JSON, unless the server has already put it in a text block. */
export function withStructured(content: ContentBlock[], structured: unknown): ContentBlock[] {
  const text = JSON.stringify(structured ?? {});
  const squeeze = (json: string): string => json.replaceAll(/\s/g, '');
  const isInText =
    structured === undefined ||
    content.some((one) => one.type === 'text' && squeeze(one.text) === squeeze(text));
  return isInText && content.length > 0 ? content : [...content, { type: 'text', text }];
}
