import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** Keeps each limit's status in a JSON file, from the monitor's breach topic. It needs kafka-clients and Jackson. */
public class FollowBreaches {
    private static final ObjectMapper JSON = new ObjectMapper();

    public static void main(String[] args) throws IOException {
        if (args.length != 4) {
            System.err.println("java -cp JARS FollowBreaches.java BROKERS TOPIC GROUP statuses.json");
            System.exit(2);
        }
        // Kafka's client logs some 150 lines as it starts, which would bury ours.
        System.getProperties().putIfAbsent("org.slf4j.simpleLogger.defaultLogLevel", "warn");
        Map<String, Object> settings = Map.of(
                "bootstrap.servers", args[0],
                "group.id", args[2],
                "auto.offset.reset", "earliest",
                "enable.auto.commit", false);
        Path file = Path.of(args[3]);
        ObjectNode statuses = Files.exists(file) ? (ObjectNode) JSON.readTree(file.toFile()) : JSON.createObjectNode();

        try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
            consumer.subscribe(List.of(args[1]));
            while (true) {
                var records = consumer.poll(Duration.ofSeconds(1));
                for (var record : records) {
                    apply(JSON.readTree(record.value()), statuses);
                }
                if (!records.isEmpty()) {
                    save(statuses, file);
                    consumer.commitAsync(); // last, so that a crash repeats a message and never loses one
                }
            }
        }
    }

    /** A repeat can arrive after a later change, so only a higher sequence counts. */
    private static void apply(JsonNode breach, ObjectNode statuses) {
        String limit = breach.get("limit").asText();
        String status = breach.get("status").asText();
        long sequence = breach.get("sequence").asLong();
        if (sequence > statuses.path(limit).path("sequence").asLong(0)) {
            statuses.putObject(limit).put("sequence", sequence).put("status", status);
            System.out.println(breach.get("id").asText() + " " + status); // your own work goes here
        }
    }

    /** Replaces the file in one step, so that a crash leaves either the old one or the new. */
    private static void save(ObjectNode statuses, Path file) throws IOException {
        Path draft = file.resolveSibling(file.getFileName() + ".new");
        Files.write(draft, JSON.writeValueAsBytes(statuses), StandardOpenOption.CREATE,
                StandardOpenOption.TRUNCATE_EXISTING, StandardOpenOption.SYNC);
        Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
    }
}
