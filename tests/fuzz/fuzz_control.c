/* Control requests. The input is a series of counted sends, each on a connection of its own. */
#include <sys/socket.h>
#include <unistd.h>

#include "peer.h"

enum { MAX_CLIENTS = 8 };

/* So that there is a session, a registration and a refusal to report. */
static void set_scene(struct peer *host)
{
    static const uint8_t register_key[] = {0x5f, 0, 0, 0, 0, 0, 0, 0, 24, 0}, key[24] = {[15] = 1};

    for (int i = 0; i < 3; i++)
        peer_send_command(host, LUN_FILE, 0, (struct span){register_key, sizeof register_key}, 0,
                          (struct span){key, sizeof key});
}

/* Whatever was asked, each whole line of the answer is JSON. */
static void check_answer(int fd)
{
    static char answer[256 * KIB];
    ssize_t count = recv(fd, answer, sizeof answer, MSG_DONTWAIT);

    for (ssize_t start = 0, end = 0; end < count; end++) {
        json_t *line;

        if (answer[end] != '\n')
            continue;
        line = json_loadb(answer + start, (size_t)(end - start), 0, NULL);
        require(json_is_object(line));
        json_decref(line);
        start = end + 1;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    int clients[MAX_CLIENTS];
    size_t count = 0;
    struct peer host;

    peers_expect(input);
    rig_prepare(RIG_DISKS);
    require(rig_start());
    host = peer_login("a", "");
    set_scene(&host);
    while (input.length && count < MAX_CLIENTS)
        clients[count++] = rig_ask(take_counted(&input));
    require_service();
    peer_close(&host);
    rig_stop();
    while (count--) {
        check_answer(clients[count]);
        close(clients[count]);
    }
    return 0;
}
