;;; remote-test.el --- Tests of a project on another host  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The agent and the review service at the far end of a TRAMP connection.

;;; Code:

(require 'test-helper)
(require 'tramp-sh)

;; The method that TRAMP's own tests use: all of a connection, to this machine.
(add-to-list 'tramp-methods '("mock" (tramp-login-program "sh") (tramp-login-args (("-i")))
                              (tramp-remote-shell "/bin/sh") (tramp-remote-shell-args ("-c"))))
(setq tramp-persistency-file-name nil)

(defmacro gemini-defremote (name files &rest body)
  "Define the test NAME, whose BODY is run in a remote project with FILES."
  (declare (indent 2))
  `(gemini-deftest ,name ,files
     (let ((tramp-remote-path
            (cons (file-name-directory (executable-find "node")) tramp-remote-path))
           (tramp-histfile-override t)
           (tramp-allow-unsafe-temporary-files t))
       (setq default-directory (concat "/mock:localhost:" gemini-test-root))
       (unwind-protect (progn ,@body)
         (mapc #'kill-buffer (gemini--conversations))
         (tramp-cleanup-all-connections)))))

(gemini-defremote gemini-focus-review-and-open-file-work-over-tramp
    ("a.txt" (gemini-test-lines) "b.txt" "")
  (let ((long (make-string 9000 ?é)))
    (find-file "a.txt")
    (goto-char (point-max))
    (insert long)
    (gemini-test-reply (vector (gemini-test-edit "a.txt" "line 2." "two")
                               (gemini-test-call "emacs_command" :command "(open-file \"b.txt\")"))
                       "Done.")
    (gemini-focus-on-buffer "Go.")
    (gemini-test-see "To review")
    (should (equal (buffer-file-name (get-buffer "b.txt"))
                   (concat "/mock:localhost:" gemini-test-root "b.txt")))
    (should-not (string-search "test-key" (gemini-test-text)))
    (should (string-search (encode-coding-string (substring long 0 1000) 'utf-8)
                           (gemini-test-read "../requests")))
    (gemini-test-keys "C-c j e C-c C-c")
    (should (equal (gemini-test-read "a.txt")
                   (encode-coding-string (concat (gemini-test-lines 2 "two") long) 'utf-8)))))

(gemini-defremote gemini-a-remote-agent-ends-with-its-input ()
  (gemini-test-say "Go." "Done.")
  (gemini-test-keys "C-d")
  (should (gemini-test-see "The agent has ended (finished)")))

(gemini-defremote gemini-a-timer-does-not-log-in-again ("a.txt" "")
  (let ((root (gemini--root))
        (gemini--deadline (+ (float-time) 60)))
    (delete-process (tramp-get-connection-process (tramp-dissect-file-name root)))
    (should (equal (gemini--dispatch "(open-file \"a.txt\")" root)
                   '(nil . "The connection to localhost is closed")))))

(gemini-defremote gemini-timers-wait-in-order-for-a-remote-command ("a.txt" "a\n" "b.txt" "b\n")
  (let* ((answers nil)
         (look (lambda (file) (push (shell-command-to-string (concat "cat " file)) answers))))
    (should (file-exists-p "a.txt"))
    (gemini--later 0.1 look "a.txt")
    (gemini--later 0.11 look "b.txt")
    (should (equal (shell-command-to-string "sleep 0.5; echo mine") "mine\n"))
    (gemini-test-wait (lambda () (cdr answers)))
    (should (equal answers '("b\n" "a\n")))))

(gemini-defremote gemini-a-host-without-the-program-says-so ()
  (let ((gemini-program "no-such-program"))
    (should (string-search "no-such-program"
                           (cadr (should-error (gemini-list-proposals) :type 'user-error))))
    (gemini)
    (should (gemini-test-see "no-such-program"))))

(gemini-defremote gemini-a-remote-link-is-up-to-date-after-an-accept ("real" (gemini-test-lines))
  (let ((default-directory gemini-test-root))
    (make-symbolic-link "real" "a.txt")
    (set-file-times "a.txt" 1000000000 'nofollow))
  (find-file "a.txt")
  (gemini-test-propose)
  (gemini-test-keys "C-c j e C-c C-c")
  (should (equal (gemini-test-read "real") (gemini-test-lines 2 "two" 20 "twenty")))
  (should (verify-visited-file-modtime (get-buffer "a.txt"))))

(gemini-defremote gemini-remote-files-are-made-and-deleted-whatever-tramp-has-cached
    ("gone" "old\n")
  (let ((remote-file-name-inhibit-cache nil)
        (gone (find-file-noselect "gone")))
    (gemini-test-turn (gemini-test-call "write_file" :file_path "new/a" :content "new\n"))
    (gemini-test-keys "C-c j e C-c C-c")
    (should (equal (gemini-test-read "new/a") "new\n"))
    (gemini-test-turn (gemini-test-call "delete_file" :file_path "gone"))
    (should (file-regular-p (buffer-file-name gone)))
    (gemini-test-keys "C-c j l A")
    (should-not (buffer-live-p gone))))

(gemini-defremote gemini-a-remote-file-that-appears-during-a-review-is-not-overwritten ()
  (let ((remote-file-name-inhibit-cache nil))
    (gemini-test-turn (gemini-test-call "write_file" :file_path "new" :content "proposed\n"))
    (gemini-test-keys "C-c j e")
    (gemini-test-write "new" "mine\n")
    (should-error (gemini-ediff-accept) :type 'user-error)
    (should (equal (gemini-test-read "new") "mine\n"))))

(gemini-defremote gemini-a-remote-command-runs-on-the-proposals-and-the-buffers ("a" "saved\n")
  (find-file "a")
  (insert (make-string 9000 ?é) "unsaved ")
  (gemini-test-proposals "grep -o unsaved a | tr a-z A-Z")
  (should (gemini-test-wait (lambda ()
                              (string-match-p "UNSAVED\n\\(.*\n\\)*.* finished"
                                              (gemini-test-text "*gemini test*"))))))

(provide 'remote-test)
;;; remote-test.el ends here
