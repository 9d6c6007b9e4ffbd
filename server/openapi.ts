import swagger from '@fastify/swagger';
import type { FastifyInstance } from 'fastify';
import { createJsonSchemaTransform, createJsonSchemaTransformObject } from 'fastify-type-provider-zod';
import { VERSION, type Tokun } from '../index.js';
import { EXAMPLE_TEXT, makeExamples, type Example } from './openapi-examples.js';
import { components } from './wire/schemas.js';

type Content = Record<string, { schema: object; example?: unknown }>;
interface Operation {
  parameters?: { name: string; example?: unknown }[];
  requestBody: { content: Content };
  responses: Record<string, { content: Content }>;
}
interface Document {
  paths: Record<string, { post: Operation }>;
  components: { schemas: Record<string, unknown> };
}

function describeService(tokenCharacters: number): string {
  const token = tokenCharacters === 1 ? 'character becomes' : `${tokenCharacters} characters become`;
  return (
    `A neural tokenizer. Every ${token} one embedding of 256 numbers, which decodes back to exactly the same text. ` +
    'Lengths count code points. By default a request may hold 16,384 tokens and 2,048 inputs: /info gives the limits in force.'
  );
}

/** Describes every route that is added to `app` after this. */
export async function describeRoutes(app: FastifyInstance, tokun: Tokun): Promise<void> {
  const examples = await makeExamples(tokun);
  const addComponents = createJsonSchemaTransformObject({ schemaRegistry: components });
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: {
        title: 'tokun',
        version: VERSION,
        description: describeService(tokun.info.tokenCharacters),
        license: { name: 'MIT', identifier: 'MIT' },
      },
      components: {
        securitySchemes: {
          apiKey: {
            type: 'http',
            scheme: 'bearer',
            description: 'Needed if the server was given --api-key.',
          },
        },
      },
      tags: [{ name: 'tokun' }, { name: 'OpenAI' }, { name: 'Operations' }],
      security: [{}, { apiKey: [] }],
    },
    transform: createJsonSchemaTransform({ schemaRegistry: components }),
    transformObject(source) {
      const document = addComponents(source);
      polish(document as unknown as Document, examples);
      // Only now, as the plugin refuses a relative URL.
      const description = 'Where this document is served, under any prefix that a proxy adds.';
      return { ...document, servers: [{ url: '.', description }] };
    },
  });
}

function polish({ paths, components: { schemas } }: Document, examples: Record<string, Example>): void {
  // Each named schema gets a twin for requests, and no request uses one.
  for (const name of Object.keys(schemas)) if (name.endsWith('Input')) delete schemas[name];

  for (const [path, { request, query, reply }] of Object.entries(examples)) {
    const { parameters = [], requestBody, responses } = paths[path].post;
    for (const parameter of parameters) parameter.example = query?.[parameter.name];
    const { content } = requestBody;
    Object.values(responses[200].content)[0].example = reply;
    if ('application/json' in content) {
      content['application/json'].example = request;
      if ('text/plain' in content) {
        content['text/plain'] = { schema: { type: 'string' }, example: EXAMPLE_TEXT };
      }
    } else {
      // Tools that replay examples cannot send NDJSON. Swagger UI shows a default just as well.
      content['application/x-ndjson'] = { schema: { type: 'string', default: request } };
      content['text/plain'].example = request;
    }
  }
}
