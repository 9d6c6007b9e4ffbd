// Chats in each form that both `corpus embed` and the tokenizer's chat template must write alike.
const user = (content) => ({ role: 'user', content });
const assistant = (fields) => ({ role: 'assistant', ...fields });
const call = (name, given) => ({ type: 'function', function: { name, arguments: given } });

export const CHATS = [
  [{ role: 'system', content: 'Be brief.' }, user(' 渡轮?\n'), assistant({ content: 'At six 🙂' })],
  [user(''), assistant({ content: null })],
  [{ role: 'us\x03er', content: 'a\x03assistant\x02b\x10B{{ x }}' }],
  [
    { from: 'human', value: 'Hi' },
    { from: 'gpt', value: 'Hello' },
  ],
  [user([{ type: 'text', text: 'one' }, 'two', { type: 'text', text: '' }])],
  [user('Why?'), assistant({ reasoning_content: '', reasoning: 'Hm\x10.', thinking: 'No.', content: 'So.' })],
  [
    assistant({
      tool_calls: [
        call('a', '{"x": "\x02"}'),
        call('b', { 北: [1, 2.5, null, true, '"\n\x03'] }),
        call('c', null),
      ],
      function_call: { name: 'd', arguments: {} },
    }),
    { role: 'tool', content: '06:00', name: 'a' },
  ],
  [assistant({ content: 'Hi', tool_calls: null, function_call: { name: null, arguments: null } })],
  [
    assistant({
      content: [
        { type: 'thinking', thinking: 'Look.' },
        { type: 'redacted_thinking', data: 'x' },
        { type: 'tool_use', name: 'find', input: { pier: 'north' } },
      ],
    }),
    user([{ type: 'tool_result', content: [{ type: 'text', text: '06:00' }] }]),
  ],
];
