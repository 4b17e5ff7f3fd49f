import { createClient } from "reactd";
import { useExpr, useKey } from "reactd/vue";
import { createApp, ref } from "vue";

const address = new URLSearchParams(location.search).get("daemon") ?? "127.0.0.1:7412";
const status = ref("connecting");
const db = createClient(address, { onStatus: (now) => (status.value = now) });

createApp({
  setup() {
    const title = useKey(db, "list.title", "");
    const items = useKey(db, "list.items", []);
    const left = useExpr(db, "count(list.items ?? [], item => !item.done)", 0);
    const draft = ref("");

    function add() {
      items.value.push({ text: draft.value, done: false });
      draft.value = "";
    }

    return { title, items, left, draft, status, add };
  },
}).mount("#app");
